"""Signs that an axis of measurements is not one of beams or elements, from the file that holds it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns.roles import Roles
from hil.datasets.columns.sample_axis import OWN_NAMES, long_axes
from hil.files.stored import StoredArray

_NAMED = {
    "subcarrier": r"sub_?carriers?|subbands?|tones?|p?rbs?|spectrum|psd|cfr|ofdm|per_(?:sc|freq\w*)",
    "path": r"paths|per_path|path_(?:powers?|pwrs?)|rays?|taps?|pdp|cir|mpcs?|clusters?",
    "time": r"slots?|symbols?|snapshots?|series|history|(?:over|vs)_time",
    "pixel": r"pixels?|images?|img",
}
_OUTRIGHT = re.compile(r"(?<![a-z])(?:per_|over_|vs_|path_p|pdp|psd)")
"""In a name that has one of those words, these leave no doubt that it speaks of an axis."""
_OF_RAYS = re.compile(r"(?<![a-z])[adz]o[ad]s?(?![a-z])")
_LISTED = {
    "subcarrier": "sub_?carriers?|subbands?|tones?|sc|f|freqs?|frequency|frequencies",
    "path": "tau|delays?|taps?",
    "time": "t|times?|timestamps?",
    "beam": "beams?|sectors?|ssb|angles?|angular|azimuths?|az|theta|phi|"
    "steering|codebook|elements?|antennas?",
}


class Sign(NamedTuple):
    kind: str
    """`subcarrier`, `path`, `time` or `pixel`; or `bs`."""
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
) -> SignedArray:
    """`array` has its samples first. `written` is every array of the file, as the file has it."""
    axes = [axis for axis in long_axes(array.shape) if axis]
    signs: dict[int, Sign] = {}
    listing_beams = set()
    for other, beside in written.items():
        sizes = [size for size in beside.shape if size > 1]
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
        elif (
            fitting
            and sizes[1:] in ([2], [3])
            and sizes[0] != array.shape[0]
            and _are_sites(roles, other, beside)
        ):
            signs[fitting[0]] = Sign("bs", f"{shown} has a position for each", sure=False)
    if len(axes) == 1 and (kind := _kind(_NAMED, name)) and not any(sign.sure for sign in signs.values()):
        signs[axes[0]] = Sign(kind, "its name says so", bool(_OUTRIGHT.search(name)))
    if len(axes) == 1 and _kind({"beam": _LISTED["beam"]}, name):
        signs = {}
    signs = {axis: sign for axis, sign in signs.items() if sign.sure or axis not in listing_beams}
    return SignedArray(array.shape, array.dtype, array.blocks, signs, name in OWN_NAMES, sample_axes)


def _kind(words: Mapping[str, str], name: str) -> str | None:
    own = name.rpartition("/")[2]
    return next((kind for kind in words if re.search(rf"(?<![a-z])(?:{words[kind]})(?![a-z])", own)), None)


def _are_sites(roles: Roles, name: str, positions: StoredArray) -> bool:
    """The positions of a base station's own antennas, or one for each beam, lie within a metre or so."""
    if roles[name].role != "position" or roles[name].owner != "station":
        return False
    return bool(np.ptp(positions.read().reshape(-1, positions.shape[-1]), axis=0).max() > 2)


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
