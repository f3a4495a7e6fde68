"""Samples that lie along two axes, as scenes x users or as the rows x columns of a map, become rows."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hil.datasets.columns.roles import Roles
from hil.datasets.columns.sample_axis import MEASURED_ROLES, OWN_NAMES, POSITION, long_axes, sample_counts
from hil.datasets.columns.vocabulary import POWER_ROLES
from hil.errors import InputError, warn
from hil.files.stored import StoredArray

_Shape = tuple[int, ...]


class _Grid(NamedTuple):
    shape: _Shape
    names: tuple[str, ...]
    """The positions that show it: one array of points, two of coordinates, or none."""


@dataclass(frozen=True)
class Unfolded:
    arrays: dict[str, StoredArray]
    notes: list[str] = field(default_factory=list)
    sample_axes: _Shape = ()
    position: str | None = None
    """An array that is the position by its shape and values, though not by its name."""


def unfold(
    source: str, arrays: dict[str, StoredArray], roles: Roles, axes: tuple[str, ...] | None
) -> Unfolded:
    """`axes` is `dataset.axes`. It may name `sample` once for a grid that lies in front."""
    measured = sorted(
        (name for name in arrays if roles[name].role in (*MEASURED_ROLES, "beam", "label", None)),
        key=lambda name: (
            roles[name].rank >= 0,
            roles[name].role is None,
            roles[name].role not in MEASURED_ROLES,
            -math.prod(arrays[name].shape),
        ),
    )
    cubes = [arrays[name].shape for name in measured if roles[name].role and len(arrays[name].shape) > 2]
    written, arrays = arrays, arrays | _points_of_maps(arrays, roles, cubes[0] if cubes else ())
    grids = list(_grids(arrays, roles))
    if axes and axes.count("sample") > 1:
        name = next((name for name in measured if len(arrays[name].shape) == len(axes)), None)
        if name is None:
            raise InputError(f"dataset.axes names {len(axes)} axes, but no array of {source} has that many.")
        places = tuple(at for at, axis in enumerate(axes) if axis == "sample")
        shape = tuple(arrays[name].shape[at] for at in places)
        grid = next((grid for grid in grids if grid.shape == shape), _Grid(shape, ()))
        return _unfolded(arrays, roles, grid, name, places)
    flat = [count for count in sample_counts(arrays, roles) if count.strength == POSITION]
    for name in measured:
        shape = arrays[name].shape
        listed = [count.name for count in flat if shape[:1] == (count.samples,)]
        for grid in (grid for grid in grids if name not in grid.names):
            ticks = len(grid.names) == 2 and len(long_axes(arrays[grid.names[0]].shape)) == 1
            found = _places(shape, grid.shape)
            whole = len(long_axes(shape)) == len(grid.shape)
            if not found or (whole and roles[name].role is None):
                continue
            shown = f"{source}: {roles.listed([name])} has shape {shape}"
            if whole and ticks and listed:
                if not axes and roles[name].role in POWER_ROLES and name not in OWN_NAMES:
                    warn(
                        f"{shown}, and is read as samples x beams, but may be one map over "
                        f"{roles.listed(grid.names)}. Only if it has beams, set dataset.axes=sample,beam."
                    )
                continue
            if axes and len(axes) == len(shape):
                if not listed:
                    warn(
                        f"{shown}, and {roles.listed(grid.names)} fits another reading than dataset.axes "
                        f"gives: {_setting(arrays[name], found[0])}."
                    )
                return Unfolded(written)
            if others := [each for each in listed if each not in grid.names]:
                if not whole:
                    warn(
                        f"{shown}, and is read with the {shape[0]} positions of {roles.listed(others[:1])}, "
                        f"not the grid of {roles.listed(grid.names)}. Name the one that is not the UE's "
                        "under dataset.columns.ignore."
                    )
                return Unfolded(written)
            if found[1:] or (ticks and len(set(grid.shape)) == 1):
                readings = " or ".join(_setting(arrays[name], places) for places in found)
                warn(
                    f"{shown}, and is read as a grid of samples that fits {roles.listed(grid.names)}: "
                    f"{_setting(arrays[name], found[0])}{', with y down the rows' * ticks}. To settle it, "
                    f"set dataset.axes to {readings}."
                )
            return _unfolded(arrays, roles, grid, name, found[0])
        if listed:
            break
    return Unfolded(written)


def _points_of_maps(arrays: Mapping[str, StoredArray], roles: Roles, cube: _Shape) -> dict[str, StoredArray]:
    """Points in a list, or with their axes in another order, as (rows, columns, 2 or 3), where that makes a
    regular map along two axes of the measurements."""
    found = {}
    for name, array in arrays.items():
        if roles[name].role not in ("position", None) or array.dtype.kind not in "iuf":
            continue
        for grid in (grid for grid in itertools.pairwise(cube) if min(grid) > 1):
            width, left = divmod(math.prod(array.shape), math.prod(grid))
            if left or width not in (2, 3) or array.shape == (*grid, width) or len(array.shape) < 2:
                continue
            if width not in (array.shape[0], array.shape[-1]):
                continue
            points = array.read() if array.shape[-1] == width else np.moveaxis(array.read(), 0, -1)
            layouts = [points.reshape(*grid, width), points.reshape(*grid[::-1], width).swapaxes(0, 1)]
            for layout in filter(_is_map, map(StoredArray.of, layouts)):
                found[name] = layout
    return found


def _grids(arrays: Mapping[str, StoredArray], roles: Roles) -> Iterator[_Grid]:
    points = [
        name
        for name, array in arrays.items()
        if array.shape[2:] in ((2,), (3,)) and min(array.shape) > 1 and array.dtype.kind in "iuf"
    ]
    named = [name for name in roles.having("position", numbered=True) if name in points]
    for name in named + [name for name in points if roles[name].role is None and _is_map(arrays[name])]:
        yield _Grid(arrays[name].shape[:2], (name,))
    for pair in (("x", "y"), ("lon", "lat")):
        names = [name for role in pair for name in roles.having(role)[:1]]
        if len(names) < 2:
            continue
        east, north = (arrays[name] for name in names)
        if east.shape == north.shape and len(east.shape) == len(long_axes(east.shape)) == 2:
            yield _Grid(east.shape, tuple(names))
        elif _are_ticks(east) and _are_ticks(north):
            columns, rows = math.prod(east.shape), math.prod(north.shape)
            yield _Grid((rows, columns), tuple(names))
            if rows != columns:
                yield _Grid((columns, rows), tuple(names))


def _are_ticks(array: StoredArray) -> bool:
    if len(long_axes(array.shape)) != 1 or array.dtype.kind not in "iuf":
        return False
    steps = np.diff(array.read().ravel().astype(float))
    return bool(steps[0] and (np.abs(steps - steps[0]) <= 0.01 * abs(steps[0])).all())


def _is_map(points: StoredArray) -> bool:
    """Whether (rows, columns, 2 or 3) points are evenly spaced in two directions."""
    corner = points.read(np.arange(points.shape[0]) < 16, lambda block: block[:, :, :2].astype(float))
    if not np.isfinite(corner).all():
        return False
    down, along = (np.diff(corner, axis=axis) for axis in (0, 1))
    (a, b), (c, d) = down[0, 0], along[0, 0]
    even = all(
        np.abs(steps - steps[0, 0]).max() <= 0.01 * np.abs(steps[0, 0]).max() for steps in (down, along)
    )
    return bool(even and a * d != b * c)


def _places(shape: _Shape, grid: _Shape) -> list[_Shape]:
    """Each run of axes that has the grid's sizes."""
    runs = (tuple(range(start, start + len(grid))) for start in range(len(shape)))
    return [run for run in runs if shape[run[0] : run[-1] + 1] == grid]


def _setting(array: StoredArray, places: _Shape) -> str:
    other = "AXIS" if len(array.shape) > 3 else "element" if array.dtype.kind == "c" else "beam"
    return ",".join("sample" if at in places else other for at in range(len(array.shape)))


def _unfolded(
    arrays: dict[str, StoredArray], roles: Roles, grid: _Grid, measured: str, places: _Shape
) -> Unfolded:
    rows = dict(arrays)
    for name, array in arrays.items():
        if array.shape == arrays[measured].shape and name not in grid.names:
            rows[name] = _as_rows(array, places)
        elif found := _places(array.shape, grid.shape):
            rows[name] = _as_rows(array, found[0])
    ticks = [name for name in grid.names if len(long_axes(arrays[name].shape)) == 1]
    if ticks:
        east, north = (arrays[name].read().ravel() for name in ticks)
        mesh = np.meshgrid(east, north, indexing="xy" if grid.shape == (len(north), len(east)) else "ij")
        rows |= {name: StoredArray.of(values.ravel()) for name, values in zip(ticks, mesh, strict=True)}
    sizes = " x ".join(map(str, grid.shape))
    note = f"{roles.listed([measured])} has a sample for each of {sizes} places"
    points = grid.names[0] if len(grid.names) == 1 else None
    if points:
        is_map = places[0] > 0 and _is_map(arrays[points])
    elif grid.names and not ticks:
        is_map = _is_map(StoredArray.of(np.dstack([arrays[name].read() for name in grid.names])))
    else:
        is_map = bool(ticks) or places[0] > 0
    own = rows.get("scene")
    if own and math.prod(own.shape) == grid.shape[0]:
        rows["scene"] = StoredArray.of(np.repeat(own.read(), math.prod(grid.shape[1:])))
    elif not is_map and not (own and own.shape[:1] == (math.prod(grid.shape),)):
        rows["scene"] = StoredArray.of(np.repeat(np.arange(grid.shape[0]), math.prod(grid.shape[1:])))
        note += f", taken as {grid.shape[0]} scenes"
    return Unfolded(rows, [f"{note}."], places, points if points and roles[points].role is None else None)


def _as_rows(array: StoredArray, places: _Shape) -> StoredArray:
    front = tuple(range(len(places)))
    moved = array if places == front else array.rearranged(lambda values: np.moveaxis(values, places, front))
    rest = moved.shape[len(places) :]
    return StoredArray(
        (math.prod(moved.shape[: len(places)]), *rest),
        array.dtype,
        lambda: (block.reshape(math.prod(block.shape[: len(places)]), *rest) for block in moved.blocks()),
    )
