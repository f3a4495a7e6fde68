"""Fits the arrays at both ends to the size of a dataset's channels or powers."""

import warnings

from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings, End
from hil.config.loading import revise
from hil.datasets.contents import Contents, Request
from hil.errors import HilWarning, InputError


def fitted_arrays(
    source: str, contents: Contents, request: Request
) -> tuple[ArraySettings, ArraySettings | None]:
    """The base station's and the UE's. One whose size was left unset takes it from the file."""
    array, ue_array = contents.array or request.array, request.ue_array
    if contents.kind == "labels" or contents.traced:
        return array, ue_array
    channels, held = contents.kind == "channels", contents.shape[0]
    if channels and any(each and each.patterns for each in (array, ue_array)):
        raise InputError(
            f"{source} holds a channel for each element, and measured patterns have no weights to apply to "
            "it. Give the weights in `codebook`, or use the patterns with powers, labels or ray-traced paths."
        )
    if ue_array is None:
        return _fitted(source, array, "array", held // contents.ue_size, channels), None
    ue_size = contents.ue_size if contents.ue_size > 1 else _size(ue_array, channels)
    ue_array = _fitted(source, ue_array, "ue_array", ue_size, channels)
    # Nothing in a flat row shows where one end stops, so the two sizes must account for it.
    accounted = held % ue_size == 0 and (array.sized or held == ue_size * _size(array, channels))
    if contents.ue_size < ue_size and (channels or not accounted):
        what, axes = ("channels", "UE antennas, antennas") if channels else ("powers", "UE beams, beams")
        raise InputError(
            f"{source} has {held} {what} a sample and no axis for the UE, but ue_array has {ue_size}. Give "
            f"{what} of shape (samples, {axes}), or remove ue_array."
            + " If each row holds all pairs, UE beam after UE beam, set array.elements too."
            * (not channels)
        )
    return _fitted(source, array, "array", held // ue_size, channels), ue_array


def doubt_single_beams(source: str, highest: int, pairs: Codebook) -> None:
    """Labels of the base station's beams alone would pass for pairs."""
    if highest < pairs.base_station.beams < pairs.beams:
        warnings.warn(
            f"{source}: with ue_array a label is a pair, UE beam x {pairs.base_station.beams} + beam, and "
            "all of these have UE beam 0. If they are the base station's beams alone, remove ue_array.",
            HilWarning,
            stacklevel=2,
        )


def _size(array: ArraySettings, channels: bool) -> int:
    return array.codebook().antennas if channels else array.codebook().beams


def _fitted(source: str, array: ArraySettings, end: End, held: int, channels: bool) -> ArraySettings:
    what = ("elements" if channels else "beams") + " at the UE" * (end == "ue_array")
    if _size(array, channels) == held:
        return array
    if array.file:
        codebook = array.codebook()
        swapped = codebook.has_weights and held == (codebook.beams if channels else codebook.antennas)
        raise InputError(
            f"{source} has {held} {what}, but {end} has {codebook.description}. "
            + (
                "Transpose that file: a row is a beam."
                if swapped
                else "Name the codebook that goes with the data."
            )
        )
    fitted = array
    if not array.sized:
        try:
            fitted = revise(array, {"elements": max(1, held * array.elements // _size(array, channels))})
        except InputError as error:
            raise InputError(
                f"{source} has {held:,} {what}; check that samples run down the rows. {error}"
            ) from None
    if _size(fitted, channels) != held:
        raise InputError(
            f"{source} has {held} {what}, but the array has {_size(fitted, channels)}. Set {end}.elements "
            f"(with {end}.rows and {end}.oversampling) to give {held}, and use a model trained for that "
            "array."
        )
    return fitted
