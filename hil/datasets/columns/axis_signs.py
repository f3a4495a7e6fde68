"""Signs that an axis of measurements is not one of beams or elements, from the file that holds it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns.roles import Roles
from hil.datasets.columns.sample_axis import OWN_NAMES, lengths, long_axes
from hil.files.stored import StoredArray

_NAMED = {
    "subcarrier": r"sub_?carriers?|subbands?|tones?|p?rbs?|spectrum|psd|cfr|ofdm|"
    r"carriers|bands|per_(?:sc|cc|carrier|band|freq\w*)",
    "path": r"paths|per_path|path_(?:powers?|pwrs?)|rays?|taps?|pdp|cir|mpcs?|clusters?",
    "time": r"slots?|symbols?|snapshots?|series|history|(?:over|vs)_time",
    "pixel": r"pixels?|images?|img",
    "bs": r"(?:per|all)_(?:[ps]?cell|pci|ap|bs|gnb|enb|site|tx|transmitter)s?|aps|gnbs|transmitters",
    "ue": r"(?:per|all)_(?:ue|user|sta)s?",
}
_OUTRIGHT = re.compile(r"(?<![a-z])(?:per_(?!cell|site|tx|ue|user|sta)|over_|vs_|path_p|pdp|psd)")
"""In a name that has one of those words, these leave no doubt that it speaks of an axis."""
_OVER_A_BAND = re.compile(r"(?<![a-z])(?:csi(?!_?(?:rs|sinr))|freq)(?![a-z])")
"""Names of a channel's response, which as often runs over subcarriers as over elements."""
_FEWEST_SUBCARRIERS = 12
_PER_ANTENNA = re.compile(r"per_(?:ant|antenna|element)(?![a-z])")
_OF_RAYS = re.compile(r"(?<![a-z])[adz]o[ad]s?(?![a-z])")
_LISTED = {
    "subcarrier": "sub_?carriers?|subbands?|tones?|sc|f|freqs?|frequency|frequencies|"
    "carriers?|bands?|(?:nr_?|e)?arfcns?",
    "bs": "pcis?|bssids?|(?:cell|ap|bs|gnb)_?ids?",
    "path": "tau|delays?|taps?",
    "time": "t|times?|timestamps?",
    "beam": "beams?|sectors?|ssb|angles?|angular|azimuths?|az|theta|phi|"
    "steering|codebook|elements?|antennas?",
}


class Sign(NamedTuple):
    kind: str
    """`subcarrier`, `path`, `time`, `pixel`, `bs`, `ue` or `element`."""
    reason: str
    sure: bool
    """False if it may be a coincidence of sizes."""


@dataclass(frozen=True)
class SignedArray(StoredArray):
    signs: Mapping[int, Sign]
    """By axis, where the samples are axis 0."""
    own_format: bool
    sample_axes: tuple[int, ...]
    """Where the file has its samples, so that `dataset.axes` is advised in the file's order."""


def with_signs(
    name: str,
    array: StoredArray,
    written: Mapping[str, StoredArray],
    roles: Roles,
    sample_axes: tuple[int, ...],
    configured: int | None,
) -> SignedArray:
    """`array` has its samples first. `written` is every array of the file, as the file has it.

    `configured` is the number of beams or elements, if the user has set it.
    """
    axes = [axis for axis in long_axes(array.shape) if axis]
    signs: dict[int, Sign] = {}
    listing_beams = set()
    for other, beside in written.items():
        sizes = lengths(beside)
        if other == name or not sizes or beside.dtype.kind not in "iuf":
            continue
        shown, fitting = roles.listed([other]), [axis for axis in axes if array.shape[axis] == sizes[0]]
        if len(sizes) == 1 and len(fitting) == 1 and sizes[0] != array.shape[0]:
            kind = _kind(_LISTED, other)
            if kind == "beam":
                listing_beams.add(fitting[0])
            elif kind:
                signs[fitting[0]] = Sign(kind, f"{shown} has a value for each", sure=False)
        elif len(axes) == 1 and beside.shape == written[name].shape and roles[other].role == "delay":
            signs[axes[0]] = Sign("path", f"{shown} has a delay for each", _are_listed_paths(array, beside))
        elif len(axes) == 1 and beside.shape == written[name].shape and _OF_RAYS.search(other):
            signs.setdefault(axes[0], Sign("path", f"{shown} has a ray's angle for each", sure=False))
        elif (sites := _sites(roles, other, beside)) != array.shape[0]:
            for axis in [axis for axis in axes if array.shape[axis] == sites][:1]:
                signs[axis] = Sign("bs", f"{shown} has a position for each", sure=False)
    if len(axes) == 1 and (kind := _kind(_NAMED, name)) and not any(sign.sure for sign in signs.values()):
        signs[axes[0]] = Sign(kind, "its name says so", bool(_OUTRIGHT.search(name)))
    if len(axes) == 1 and array.dtype.kind != "c" and _PER_ANTENNA.search(name):
        signs = {axes[0]: Sign("element", "its name says so", sure=False)}
    elif len(axes) == 1 and _kind({"beam": _LISTED["beam"]}, name):
        signs = {}
    elif axes and not signs and name not in OWN_NAMES and array.shape[axes[0]] != configured:
        doubt = _doubt(name, array, written, roles, sample_axes)
        signs = {axes[0]: doubt} if doubt else {}
    signs = {axis: sign for axis, sign in signs.items() if sign.sure or axis not in listing_beams}
    return SignedArray(array.shape, array.dtype, array.blocks, signs, name in OWN_NAMES, sample_axes)


def _kind(words: Mapping[str, str], name: str) -> str | None:
    own = name.rpartition("/")[2]
    return next((kind for kind in words if re.search(rf"(?<![a-z])(?:{words[kind]})(?![a-z])", own)), None)


def _doubt(
    name: str,
    array: StoredArray,
    written: Mapping[str, StoredArray],
    roles: Roles,
    sample_axes: tuple[int, ...],
) -> Sign | None:
    """Of the first axis beside the samples', where nothing in the file says what it is."""
    if roles[name].rank < 0 or roles.having("beam", "label"):
        return None  # the user has named it, or it is held against the labels
    if array.dtype.kind != "c" and len(sample_axes) > 1 and sample_axes[0]:
        one_station = any(_sites(roles, other, beside) == 1 for other, beside in written.items())
        if not one_station:
            return Sign("bs", "ray tracers save a map for each transmitter in this shape", sure=False)
    if sum(size > 1 for size in array.shape[1:]) > 1 or max(array.shape[1:]) < _FEWEST_SUBCARRIERS:
        return None
    if _OVER_A_BAND.search(name):
        return Sign("subcarrier", "its name suits them as well", sure=False)
    if array.dtype.kind == "c" and _are_delayed(array.read(survey_rows(array.shape[0], 256))):
        return Sign("subcarrier", "its phase turns along them as a delay makes it", sure=False)
    return None


def _are_delayed(channels: NDArray[Any]) -> bool:
    """Delays are short beside a symbol and never negative, while directions lie on both sides."""
    channels = np.nan_to_num(channels.reshape(len(channels), -1))
    taps = np.abs(np.fft.ifft(channels)).argmax(axis=1)
    return bool(np.mean(taps < channels.shape[1] / 4) > 0.98)


def _sites(roles: Roles, name: str, positions: StoredArray) -> int:
    """How many base stations an array places. The antennas or beams of one lie within a metre or so."""
    sizes = lengths(positions)
    if roles[name].role != "position" or roles[name].owner != "station" or positions.dtype.kind not in "iuf":
        return 0
    if len(sizes) > 2 or not {2, 3} & set(sizes):
        return 0
    points = positions.read().reshape(-1, sizes[-1])
    points = points if sizes[-1] <= 3 else points.T
    return len(points) if np.ptp(points, axis=0).max() > 2 else 1


def _are_listed_paths(array: StoredArray, delays: StoredArray) -> bool:
    """Ray tracers list paths by delay or by power, and pad the list at its end."""
    if array.shape != delays.shape or array.shape[0] < 8:
        return False
    survey, width = survey_rows(array.shape[0], 256), math.prod(array.shape[1:])
    levels, delays_s = (each.read(survey).reshape(-1, width) for each in (array, delays))
    delays_s = np.where(np.isfinite(delays_s) & (delays_s >= 0), delays_s, np.nan)
    delays_s[:, 1:][delays_s[:, 1:] == 0] = np.nan
    levels = np.where(np.isnan(delays_s), np.nan, np.abs(levels) if levels.dtype.kind == "c" else levels)
    gaps = np.isnan(delays_s)
    padded = gaps.any() and not gaps.all() and not (gaps[:, :-1] & ~gaps[:, 1:]).any()
    with np.errstate(invalid="ignore"):
        steps = np.diff(delays_s, axis=1), -np.diff(levels.astype(float), axis=1)
    return bool(padded or any((each > 0).any() and not (each < 0).any() for each in steps))
