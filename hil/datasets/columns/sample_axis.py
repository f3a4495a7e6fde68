"""Which array of a file holds the samples, and along which axis. Its positions, scenes and labels tell."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hil.datasets.columns.roles import Roles
from hil.datasets.columns.vocabulary import POWER_ROLES, STRANGE
from hil.datasets.contents import Request
from hil.errors import InputError, warn
from hil.files.stored import StoredArray

OWN_NAMES = ("channels", "powers", "powers_db")
MEASURED_ROLES = ("channels", *POWER_ROLES)
DOUBTFUL, SCENE, POSITION = 1, 2, 3
"""How far an array is believed about the number of samples."""


class Count(NamedTuple):
    """An array that should have one entry for each sample."""

    strength: int
    samples: int
    name: str


def long_axes(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if size > 1]


def lengths(array: StoredArray) -> list[int]:
    return [size for size in array.shape if size > 1]


def sample_counts(arrays: Mapping[str, StoredArray], roles: Roles) -> list[Count]:
    """The most believable first."""
    vectors = {
        name: math.prod(each.shape) for name, each in arrays.items() if len(long_axes(each.shape)) == 1
    }
    counts = []
    for name, array in arrays.items():
        own, sizes = roles[name], lengths(array)
        placing = POSITION if own.rank < STRANGE else DOUBTFUL
        if own.role == "position" and len(sizes) == 2 and min(sizes) <= 3:
            counts.append(Count(placing, sizes[0] if sizes[1] <= 3 else sizes[1], name))
        elif name not in vectors or own.number is not None:
            continue
        elif partner := {"x": "y", "lat": "lon"}.get(own.role or ""):
            if any(vectors.get(other) == sizes[0] for other in roles.having(partner)):
                counts.append(Count(placing, sizes[0], name))
        elif own.role == "time":
            counts.append(Count(DOUBTFUL, sizes[0], name))
        # A list of the beams, or of the scenes, has each of them once.
        elif own.role in ("scene", "beam", "label") and len(np.unique(array.read())) < sizes[0]:
            counts.append(Count(SCENE, sizes[0], name))
    return sorted(counts, key=lambda count: -count.strength)


def leading_array(source: str, arrays: Mapping[str, StoredArray], roles: Roles, counts: list[Count]) -> str:
    """The measurements, else the labels, else the largest array. Those that fit the positions come first."""

    def kind(name: str) -> int:
        own, axes = roles[name], len(long_axes(arrays[name].shape))
        if own.role in MEASURED_ROLES and axes > 1:
            return 2
        numbered = own.role in POWER_ROLES and own.number is not None and axes
        return int(bool(numbered or (own.role in ("beam", "label") and arrays[name].shape)))

    def backing(name: str, axes: slice = slice(None)) -> int:
        sizes = lengths(arrays[name])[axes]
        return max(
            (each.strength for each in counts if each.samples in sizes and each.name != name), default=0
        )

    def weight(name: str) -> tuple[int, ...]:
        named, size = roles[name].rank < 0 < kind(name), math.prod(arrays[name].shape)
        if not kind(name):
            return 0, 0, 0, 0, backing(name) * (roles[name].role is None), size
        return named, backing(name), kind(name), name in OWN_NAMES, backing(name, slice(1)), size

    leader = max(arrays, key=weight, default=None)
    if leader is None or not arrays[leader].shape:
        raise InputError(f"{source} holds no array of samples. It has {roles.listed(list(arrays))}.")
    if roles[leader].rank >= 0 and leader not in OWN_NAMES:
        counted, shape = {count.name for count in counts}, arrays[leader].shape
        for name, array in arrays.items():
            # A vector that counts no samples may list the beams, and a like array is only more rows.
            other_rows = lengths(array)[:1] not in ([], lengths(arrays[leader])[:1])
            of_samples = kind(name) == 2 or name in counted or roles[name].role in POWER_ROLES
            alike = roles[name].role == roles[leader].role and array.shape[1:] == shape[1:] != ()
            likely = kind(name) > kind(leader) or backing(name) >= backing(leader, slice(1))
            if kind(name) and other_rows and of_samples and likely and not alike:
                warn(
                    f"{source}: {roles.listed([leader])} has shape {shape} and is read; "
                    f"{roles.listed([name])} has shape {array.shape} and is not. To choose, set "
                    f"{_choice(roles, leader)} or {_choice(roles, name)}."
                )
                break
    return leader


def _choice(roles: Roles, name: str) -> str:
    role = roles[name].role
    key = "channels" if role == "channels" else "label" if role in ("beam", "label") else "power"
    series = next((names for names in roles.series() if name in names and key == "power"), [name])
    return f"dataset.columns.{key}={','.join(series)}"


def sample_axis(
    shown: str, name: str, array: StoredArray, roles: Roles, counts: list[Count], request: Request
) -> int:
    """Where `dataset.axes` is unset. Only more samples than beams can move it off the first axis."""
    shape, long = array.shape, long_axes(array.shape)
    if len(long) < 2:
        return 0
    fitting = [count for count in counts if count.samples in shape and count.name != name]
    first = next((count for count in fitting if count.samples == shape[0]), None)
    other = next((count for count in fitting if count.samples != shape[0]), None)
    if first and not (other and (other.strength, other.samples) > (first.strength, first.samples)):
        return 0
    start = f"{shown} has shape {shape}"
    if other is None or (other.strength < POSITION and other.samples < shape[0]):
        longest = int(np.argmax(shape))
        size = configured_size(array, request)
        few = 1 < shape[0] < shape[longest] / 2
        if size in shape[1:] and (size != shape[0] or not few):
            return 0
        if few and len(long) == 2 and size == shape[0]:
            warn(
                f"{start}, and is read as {shape[longest]:,} samples, to fit the configured array. "
                f"{_confirm(array, longest)} If it has {size} samples, correct array.elements."
            )
            return longest
        may_be_map = len(long) == len(shape) == 3 and array.dtype.kind != "c" and roles[name].role
        if may_be_map and (few or name not in OWN_NAMES):
            warn(
                f"{start}, and is read as {shape[0]} samples, but no positions bear that out. Set "
                "dataset.axes=sample,ue,beam for pairs of beams, beam,sample,sample for a map of each beam, "
                "or sample,sample,beam for a map with the beams last."
            )
        elif few and len(long) == 2:
            warn(
                f"{start}, and is read as {shape[0]} samples of {shape[longest]:,} values, but no positions "
                f"bear that out. If it is right, set {axes_setting(array, 0)}; if not, "
                f"{axes_setting(array, longest)}."
            )
        return 0
    axis, witness = shape.index(other.samples), roles.listed([other.name])
    timed = roles[other.name].role == "time" and len(long) == 2
    if first.strength == other.strength if first else (other.strength == DOUBTFUL and not timed):
        warn(
            f"{start}, and is read as {shape[0]} samples, but {witness} has {other.samples}. If those are "
            f"the samples, set {axes_setting(array, axis)}; if not, set dataset.columns.ignore={other.name}."
        )
        return 0
    own = other.name in ("positions", "scene", "x", "lat") or shape[0] == 1
    otherwise = f" If it has {shape[0]} samples, set dataset.columns.ignore={other.name}." * (not own)
    if (
        other.samples < shape[0]
        or (name in OWN_NAMES and shape[0] > 1)
        or shape.count(other.samples) > 1
        or (len(shape) > 3 and axis < len(shape) - 1)
    ):
        raise InputError(
            f"{start}, but {witness} has {other.samples} samples. Samples run along the first axis. If "
            f"{witness} is right, transpose the array, or set {axes_setting(array, axis)}.{otherwise}"
        )
    warn(
        f"{start}, and is read as {other.samples:,} samples, to fit {witness}. "
        f"{_confirm(array, axis)}{otherwise}"
    )
    return axis


def axes_setting(array: StoredArray, axis: int) -> str:
    """With the samples on this axis. Beyond a matrix, only the user knows what the others are."""
    last = "element" if array.dtype.kind == "c" else "beam"
    if len(array.shape) == 2:
        return f"dataset.axes={f'{last},sample' if axis else f'sample,{last}'}"
    names = ",".join("sample" if at == axis else "AXIS" for at in range(len(array.shape)))
    others = "ue, bs, path, subcarrier or time" if last == "element" else "ue, bs or time"
    return f"dataset.axes={names} (each AXIS is {last}, {others})"


def _confirm(array: StoredArray, axis: int) -> str:
    return f"To confirm that, transpose it or set {axes_setting(array, axis)}."


def configured_size(array: StoredArray, request: Request) -> int | None:
    if not request.array.sized:
        return None
    codebook = request.array.codebook()
    return codebook.antennas if array.dtype.kind == "c" else codebook.beams
