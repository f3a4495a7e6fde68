"""What the axes of an array of channels or powers stand for, and a sample's values from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns.axis_signs import Sign, SignedArray
from hil.datasets.contents import Request
from hil.errors import InputError, warn
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats
from hil.files.stored import StoredArray

_ORDER = ("ue", "element", "path", "subcarrier")
_SIONNA = ("ue", "bs", "element")
_SURVEY_VALUES = 1 << 20
_FEW_UE_ANTENNAS = 4
_PLURALS = {
    "subcarrier": "subcarriers",
    "path": "paths",
    "time": "instants",
    "pixel": "pixels",
    "bs": "base stations",
    "ue": "users",
    "element": "antennas",
}


@dataclass(frozen=True)
class Arranged:
    shape: tuple[int, ...]
    """Of one sample, with the UE's antennas or beams folded into the first axis."""
    ue_size: int
    values: Callable[[Bools], NDArray[Any]]
    axes: tuple[str, ...]


def arrange_powers(shown: str, array: StoredArray, request: Request, notes: list[str]) -> Arranged:
    sizes = array.shape[1:]
    axes = _given(shown, array, request) or _power_axes(shown, array, request)
    if {"path", "subcarrier"} & {axis for axis, size in zip(axes, sizes, strict=True) if size > 1}:
        raise InputError(f"{shown} holds powers, which cannot have paths or subcarriers. Average them first.")
    pick, (ue_size, count, _, _) = _picker(shown, sizes, axes, request, notes)

    def flat(block: NDArray[Any]) -> Floats:
        return pick(block).reshape(len(block), ue_size * count).astype(np.float64)

    return Arranged((ue_size * count,), ue_size, lambda wanted: array.read(wanted, flat), axes)


def arrange_channels(
    shown: str,
    array: StoredArray,
    words: frozenset[str],
    delays: StoredArray | None,
    request: Request,
    notes: list[str],
) -> Arranged:
    """`words` are those of the array's name. Paths are summed, at their `delays` if the file has them."""
    sizes = array.shape[1:]
    if (axes := _given(shown, array, request)) is None:
        axes = _channel_axes(shown, array, words, delays is not None, request)
        axes = _borne_out(shown, array, axes, "element")
    pick, (ue_size, elements, paths, held) = _picker(shown, sizes, axes, request, notes)
    if ue_size > 1 and request.ue_array is None:
        notes.append(
            f"Of the UE's {ue_size} antennas the first is used; ue_array.elements={ue_size} uses all."
        )
    ue_size = 1 if request.ue_array is None else ue_size
    frequencies_hz = np.array(request.frequencies_hz)
    if paths > 1:
        notes.append(f"The channel is the sum of its {paths} paths; dataset.axes says if they are not paths.")
    if not (delays and "path" in axes and held == 1 and delays.shape[-1] == paths and frequencies_hz.any()):
        delays = None
    picks = [0] if delays else _subcarriers(shown, held, len(frequencies_hz), notes)

    def at_carrier(block: NDArray[Any]) -> Complexes:
        chosen = pick(block)[:, :ue_size].reshape(len(block), ue_size * elements, paths, held)
        chosen = np.take(chosen, picks, axis=3).astype(np.complex128, copy=False)
        if paths == 1 or delays:
            return chosen[..., 0] if delays else chosen[:, :, 0]
        absent = np.isnan(chosen).all(axis=(1, 3), keepdims=True)
        return np.cumsum(np.where(absent, 0, chosen), axis=2)[:, :, -1]

    def values(wanted: Bools) -> Complexes:
        if not delays:
            return array.read(wanted, at_carrier)
        first: Any = (slice(None), *[0] * (len(delays.shape) - 2))
        delays_s = delays.read(wanted, lambda block: block[first].astype(float))
        channels, filled = (
            np.zeros((len(delays_s), ue_size * elements, len(frequencies_hz)), np.complex128),
            0,
        )
        for gains in (at_carrier(block) for block in _wanted_blocks(array, wanted)):
            rows = slice(filled, filled := filled + len(gains))
            for path in range(paths):
                turns = maths.phasor(-np.nan_to_num(delays_s[rows, path, None]) * frequencies_hz)
                channels[rows] += maths.multiply(np.nan_to_num(gains[:, :, path, None]), turns[:, None, :])
        return channels

    return Arranged((ue_size * elements, len(frequencies_hz)), ue_size, values, axes)


def _wanted_blocks(array: StoredArray, wanted: Bools) -> Any:
    start = 0
    for block in array.blocks():
        yield block[wanted[start : start + len(block)]]
        start += len(block)


def _given(shown: str, array: StoredArray, request: Request) -> tuple[str, ...] | None:
    if (axes := request.settings.axes) is None:
        return None
    if len(axes) - axes.count("sample") != len(array.shape) - 1:
        raise InputError(
            f"dataset.axes names {len(axes)} axes, but {shown} has shape {array.shape}. Name each."
        )
    return tuple(axis for axis in axes if axis != "sample")


def _unclear(shown: str, array: StoredArray, *examples: str) -> InputError:
    return InputError(
        f"{shown} has shape {array.shape}, which does not tell what its axes are. Name them, as in "
        f"--set dataset.axes={' or '.join(examples)}."
    )


def _power_axes(shown: str, array: StoredArray, request: Request) -> tuple[str, ...]:
    sizes = array.shape[1:]
    beams = request.array.codebook().beams if request.array.sized else None
    long = [size for size in sizes if size > 1]
    if len(long) > 2:
        raise _unclear(shown, array, "sample,ue,beam,time")
    named: tuple[str, ...] = ("beam",)
    if len(long) == 2:
        named = {math.prod(long): ("beam", "beam"), long[0]: ("beam", "ue"), long[1]: ("ue", "beam")}.get(
            beams or 0, ("ue", "beam")
        )
    names = iter(named)
    axes = tuple(next(names) if size > 1 else "time" for size in sizes)
    told = beams in (*long, math.prod(long)) or request.ue_array is not None or _signs(array)
    if (
        len(long) == 2
        and not told
        and not (long[0] < long[1] and long[0] <= _FEW_UE_ANTENNAS and _peaks_last(array))
    ):
        others = " or ".join(_setting(array, _renamed(axes, ue="beam", beam=last)) for last in ("ue", "time"))
        warn(
            f"{shown} is read as {_setting(array, axes)}: {long[1]} beams. Set dataset.axes to that, or if "
            f"there are {long[0]} beams, to {others}. Average any subcarriers first."
        )
    return _borne_out(shown, array, axes, "beam")


def _peaks_last(array: StoredArray) -> bool:
    """Whether powers peak along their last long axis, as over beams, and are not flat, as over time."""
    long = [size for size in array.shape[1:] if size > 1]
    most = max(8, _SURVEY_VALUES // 16 // math.prod(long))
    values = array.read(survey_rows(array.shape[0], most)).reshape(-1, *long).astype(np.float64)
    values[~np.isfinite(values) | (values == 0)] = np.nan
    values = values if (values < 0).any() or (values > 1).any() else np.log10(values)
    values = np.nan_to_num(values, nan=np.fmin.reduce(values, axis=None))
    last, first = (np.median(np.ptp(values.max(axis=axis), axis=1)) for axis in (1, 2))
    return bool(last >= first / 2)


def _renamed(axes: tuple[str, ...], **names: str) -> tuple[str, ...]:
    return tuple(names.get(axis, axis) for axis in axes)


def _setting(array: StoredArray, axes: tuple[str, ...]) -> str:
    """The value of `dataset.axes` for these axes of a sample."""
    names = list(axes)
    for place in array.sample_axes if isinstance(array, SignedArray) else (0,):
        names.insert(place, "sample")
    return ",".join(names)


def _is_own_format(array: StoredArray) -> bool:
    return isinstance(array, SignedArray) and array.own_format


def _signs(array: StoredArray) -> dict[int, Sign]:
    """By axis, not counting the samples'."""
    return {axis - 1: sign for axis, sign in array.signs.items()} if isinstance(array, SignedArray) else {}


def _borne_out(shown: str, array: StoredArray, axes: tuple[str, ...], wanted: str) -> tuple[str, ...]:
    """The axes, unless the file says that the one taken for the `wanted` beams or elements is another."""
    signs, sizes = _signs(array), array.shape[1:]
    if wanted not in axes:
        return axes
    if (sign := signs.get(at := axes.index(wanted))) is None:
        if axes.count("ue") == 1 and wanted == "beam" and (sign := signs.get(at := axes.index("ue"))):
            other = f"set dataset.axes={_setting(array, _renamed(axes, ue=sign.kind))}"
            warn(
                f"{shown} may hold {sizes[at]} {_PLURALS[sign.kind]}: {sign.reason}. If so, "
                f"{other if sign.kind in ('bs', 'time') else 'average over them first'}. They are read as "
                f"the UE's beams, which dataset.axes={_setting(array, axes)} confirms."
            )
        return axes
    text = (
        f"{shown} {'seems to' if sign.sure else 'may'} hold {sizes[at]} {_PLURALS[sign.kind]}: {sign.reason}."
    )
    as_read = f"If they are {wanted}s after all, set dataset.axes={_setting(array, axes)}."
    free = [axis for axis, size in enumerate(sizes) if size > 1 and axis not in signs]
    if len(free) == 1 and (wanted == "element" or sign.kind in ("time", "bs")):
        swapped = tuple({at: sign.kind, free[0]: wanted}.get(place, axis) for place, axis in enumerate(axes))
        taken = f"{wanted}s" if _is_own_format(array) else _PLURALS[sign.kind]
        warn(
            f"{text} They are read as {taken}. If they are {_PLURALS[sign.kind]}, set "
            f"dataset.axes={_setting(array, swapped)}. {as_read}"
        )
        return axes if _is_own_format(array) else swapped
    need = "a power for each beam" if wanted == "beam" else "a channel for each element"
    advice = "Average over them first." if free else f"hil needs {need} of one base station."
    if sign.sure or (free and not _is_own_format(array)):
        raise InputError(f"{text} {advice}" + f" {as_read}" * (not sign.sure))
    warn(f"{text} {advice} They are read as {wanted}s. {as_read}")
    return axes


def _channel_axes(
    shown: str, array: StoredArray, words: frozenset[str], has_delays: bool, request: Request
) -> tuple[str, ...]:
    sizes = array.shape[1:]
    antennas = request.array.codebook().antennas if request.array.sized else None
    by_name = "subcarrier" if words & {"cfr", "freq", "ofdm"} else "path" if words & {"a", "cir"} else None
    last = by_name or ("path" if has_delays else "either")
    axes: tuple[str, ...]
    if len(sizes) == 1:
        return ("element",)
    if len(sizes) == 2:
        of_ue = sizes[0] == 1 or antennas == sizes[1] != sizes[0] or "user" in words
        ue_array = request.ue_array
        if of_ue or (ue_array is not None and (not ue_array.sized or ue_array.codebook().antennas > 1)):
            return "ue", "element"
        unsure = antennas is None and 1 < sizes[1] != len(request.frequencies_hz) and not _signs(array)
        named = _is_own_format(array) or not isinstance(array, SignedArray) or has_delays
        if unsure and (sizes[0] <= _FEW_UE_ANTENNAS < sizes[1] or not (named or _holds_paths(array, 1, 2))):
            kind = "path" if last == "path" else "subcarrier"
            readings = [_setting(array, each) for each in (("ue", "element"), (kind, "element"))]
            warn(
                f"{shown} is read as {sizes[0]} elements; array.elements={sizes[0]} confirms it. If there "
                f"are {sizes[1]}, set dataset.axes={readings[0]} or {readings[1]}."
            )
        axes = ("element", last)
    elif len(sizes) == 3:
        axes = _SIONNA if sizes[1] == 1 < sizes[2] else ("ue", "element", last)
        first = _signs(array).get(0)
        if (
            sizes[0] > max(sizes[1:]) > 1
            and (antennas != sizes[1] or first)
            and "user" not in words
            and request.ue_array is None
            and sizes[1] > 1
        ):
            band = first.kind if first and first.kind != "pixel" else "subcarrier"
            warn(
                f"{shown} is read as {sizes[0]} antennas of the UE and {sizes[1]} elements. Set "
                f"dataset.axes={_setting(array, ('ue', 'element', 'subcarrier'))} (or path) if so, or else "
                f"{_setting(array, (band, 'ue', 'element'))} or {_setting(array, (band, 'element', 'ue'))}."
            )
    elif len(sizes) == 4:
        is_sionna = sizes[1] == 1 < sizes[2] or bool(words & {"a", "cir", "cfr", "freq"})
        axes = (*_SIONNA, last) if is_sionna else ("ue", "element", last, "time")
    elif len(sizes) == 5:
        if last == "either" and sizes[3] > 1 and _holds_paths(array, 3, 4):
            last = "path"
        if last == "either" and sizes[3] > 1:
            raise _unclear(
                shown,
                array,
                "sample,ue,bs,element,path,time (Sionna's cir)",
                "sample,ue,bs,element,time,subcarrier (its cfr)",
            )
        return (*_SIONNA, "path", "time") if last == "path" else (*_SIONNA, "time", "subcarrier")
    else:
        raise _unclear(shown, array, "sample,ue,bs,element,path,time")
    if "either" not in axes:
        return axes
    at = axes.index("either")
    paths = sizes[at] > 1 and _holds_paths(array, axes.index("element") + 1, at + 1)
    return (*axes[:at], "path" if paths else "subcarrier", *axes[at + 1 :])


def _holds_paths(array: StoredArray, element_axis: int, axis: int) -> bool:
    """Every subcarrier of a user has some power, and from the same directions. Paths are padded with zeros,
    and each is one plane wave from its own direction."""
    index = tuple(slice(None) if at in (0, element_axis, axis) else 0 for at in range(len(array.shape)))
    most = max(8, _SURVEY_VALUES // (array.shape[element_axis] * array.shape[axis]))
    values = np.nan_to_num(array.read(survey_rows(array.shape[0], most), lambda block: block[index]))
    sizes = np.abs(values)
    present = sizes.any(axis=1)
    values, sizes, present = (each[present.any(axis=1)] for each in (values, sizes, present))
    if not len(present):
        return False
    if not present.all():  # guard bands are the same for all, and lie at both ends or in the middle
        padded = (np.diff(present.astype(np.int8), axis=1) <= 0).all()
        return bool(padded or (present != present[:1]).any())
    if values.shape[1] < 3 or (np.ptp(sizes, axis=1) > 1e-3 * sizes.max(axis=1)).any():
        return False
    steps = values[:, 1] / values[:, 0]
    return bool(
        np.median(np.abs(steps - steps[:, :1]).max(axis=1)) > 1e-2
        and np.median(sizes[:, 0].max(axis=1) / sizes[:, 0].min(axis=1)) > 1.01
    )


def _picker(
    shown: str, sizes: tuple[int, ...], axes: tuple[str, ...], request: Request, notes: list[str]
) -> tuple[Callable[[NDArray[Any]], NDArray[Any]], tuple[int, ...]]:
    """A function that takes a block to (rows, UE, elements or beams, paths, subcarriers), and those sizes."""
    axes = tuple("element" if axis == "beam" else axis for axis in axes)
    station = request.settings.tx_index or 0
    for axis, size in zip(axes, sizes, strict=True):
        if axis == "bs" and station >= size:
            raise InputError(f"dataset.tx_index is {station}, but {shown} has {size} base stations, from 0.")
        if axis == "bs" and size > 1:
            notes.append(f"Of {size} base stations, dataset.tx_index={station} is read.")
        if axis == "time" and size > 1:
            notes.append(f"Of each sample's {size} instants, the first is used.")
    index = (slice(None), *({"bs": station, "time": 0}.get(axis, slice(None)) for axis in axes))
    kept = [(axis, size) for axis, size in zip(axes, sizes, strict=True) if axis in _ORDER]
    order = sorted(range(len(kept)), key=lambda at: _ORDER.index(kept[at][0]))
    shape = tuple(math.prod(size for axis, size in kept if axis == wanted) for wanted in _ORDER)
    return (
        lambda block: block[index].transpose(0, *(at + 1 for at in order)).reshape(len(block), *shape),
        shape,
    )


def _subcarriers(shown: str, held: int, wanted: int, notes: list[str]) -> list[int]:
    """The stored subcarrier to use for each of those wanted."""
    if held == wanted:
        return list(range(held))
    if held == 1:
        notes.append("The channels have one subcarrier, so they are taken as flat across the band.")
    elif wanted == 1:
        notes.append(
            f"Of {held} subcarriers the middle one is used; waveform.subcarriers={held} uses all, and "
            "dataset.axes says if they are paths."
        )
    else:
        raise InputError(
            f"{shown} has {held} subcarriers, not {wanted}. Set waveform.subcarriers to {held} or 1."
        )
    return [held // 2] * wanted
