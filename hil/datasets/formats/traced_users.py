"""What every version of DeepMIMO has in common: grids of users, each with its rays from one base station."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.config.loading import revise
from hil.datasets.contents import MAX_ROWS, Contents, Request
from hil.datasets.moving_paths import MovingPaths, join_paths
from hil.datasets.rays import (
    Rays,
    add_paths,
    channel_shape,
    facing,
    heading_columns,
    moving_paths,
    ue_rotations_deg,
)
from hil.errors import InputError
from hil.exact.arrays import Bools, Complexes, Floats

LIMIT_BYTES = 1 << 30
SUBCARRIERS = 512
"""DeepMIMO spreads a path's power over this many by default."""


@dataclass(frozen=True)
class Users:
    """Those of one file or folder."""

    place: Path
    scene: int
    positions: Floats
    rays: Callable[[Bools], Iterable[Rays]]
    """Of the users of a mask, in one piece or in several."""


def traced_contents(
    path: Path,
    groups: Iterable[Users],
    station: Callable[[], Floats],
    chosen: Mapping[str, int],
    request: Request,
    notes: list[str],
    doppler_carrier_hz: float | None = None,
) -> Contents:
    """`station` gives the base station's x and y, and `chosen` the settings that picked it.

    `doppler_carrier_hz` is given if the rays say how fast they shorten.
    """
    parts, starts = [], [0]
    for users in groups:
        parts.append(users)
        starts.append(starts[-1] + len(users.positions))
        if starts[-1] > MAX_ROWS:
            raise InputError(f"{path} passes the limit of {MAX_ROWS:,} users over all scenes. Cut it down.")
    positions = np.concatenate([users.positions for users in parts])
    rotation_deg = request.settings.rotation_deg
    if rotation_deg is None:
        rotation_deg = facing(positions - station())
        notes.append(
            f"The array faces the users, at {rotation_deg:g} degrees; dataset.rotation_deg turns it."
        )
    else:
        notes.append(f"The array's broadside is at {rotation_deg:g} degrees, as dataset.rotation_deg says.")
    shape, ue_deg = channel_shape(request), ue_rotations_deg(request, len(positions), notes)

    def pieces(wanted: Bools) -> Iterator[tuple[slice, Rays, Floats]]:
        """Of the wanted users in turn: where they come among those, their rays, and how they face."""
        filled, turned_deg = 0, ue_deg[wanted]
        for users, mask in zip(parts, np.split(wanted, starts[1:-1]), strict=True):
            for rays in users.rays(mask) if mask.any() else ():
                rows = slice(filled, filled := filled + len(rays.power_db))
                yield rows, rays, turned_deg[rows]

    def values(wanted: Bools) -> Complexes:
        channels, band_hz = np.zeros((int(wanted.sum()), *shape), dtype=np.complex128), request.frequencies_hz
        for rows, rays, turned_deg in pieces(wanted):
            add_paths(
                channels[rows], rays, request.array, rotation_deg, band_hz, request.ue_array, turned_deg
            )
        return channels

    def paths(wanted: Bools) -> MovingPaths:
        assert doppler_carrier_hz is not None
        return join_paths(
            [
                moving_paths(rays, doppler_carrier_hz, rotation_deg, turned)
                for _, rays, turned in pieces(wanted)
            ]
        )

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return f"{parts[part].place}, user {row - starts[part]}"

    return Contents(
        positions=positions,
        scenes=np.repeat([float(users.scene) for users in parts], np.diff(starts)),
        kind="channels",
        shape=shape,
        values=values,
        place=place,
        settings=revise(request.settings, {"rotation_deg": rotation_deg, **chosen}),
        notes=notes,
        ordered=False,
        columns=heading_columns(request, ue_deg),
        traced=True,
        paths=paths if doppler_carrier_hz else None,
    )
