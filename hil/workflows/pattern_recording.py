"""Recording each beam's gain against angle, with a turntable or by moving the other end."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.beam_table import entries_of
from hil.arrays.pattern_files import pattern_lines
from hil.config.positions import PositionSettings
from hil.config.profile import Profile
from hil.errors import HilWarning, InputError, RunError
from hil.exact.arrays import Bools, Floats
from hil.files.atomic import check_free, write_new
from hil.files.display import Advance, Tabular
from hil.processes.signals import raising_stops
from hil.radio.positions.prompt import wait_for_enter
from hil.radio.positions.waypoints import read_waypoints
from hil.radio.turntable import open_turntable
from hil.workflows.array_under_test import ArrayUnderTest, position_at
from hil.workflows.sounding import bench_setup, open_sounder

MOST_ANGLES = 3601
_REPETITIONS = 512


@dataclass(frozen=True)
class RecordedPatterns(Tabular):
    side: str
    angles_deg: Floats
    """(A,) from broadside, positive towards the last element, in the order measured."""
    gain_db: Floats
    """(beams, A) against the largest."""
    heard: Bools
    """(beams, A). A beam that was too weak to find has the gain at which it would just be missed."""
    path: Path | None
    """The file for `array.patterns`."""

    def _title(self) -> str:
        return f"Patterns of {len(self.gain_db)} beams at {len(self.angles_deg)} angles"

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"beam": beam, "peak_deg": float(self.angles_deg[gains.argmax()]), "peak_db": float(gains.max())}
            for beam, gains in enumerate(self.gain_db)
        ]


def record_patterns(
    profile: str | Path | Profile,
    *,
    out: str | Path | None = None,
    angles_deg: ArrayLike | None = None,
    turntable: str | Callable[[float], object] | None = None,
    waypoints: str | Path | None = None,
    virtual: bool = False,
    side: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    advance: Advance | None = None,
) -> RecordedPatterns:
    """Sweep the beams of the array at `side` at each angle, and write their patterns to the new file `out`.

    With `angles_deg` the array is turned: by `turntable`, which is `file.py:Class` or a function of the
    angle, or else by hand at a prompt. Otherwise the other end is carried to `waypoints`, or to the
    profile's. If the measurement is cut short, the angles so far are still written.
    """
    array = ArrayUnderTest.of(bench_setup(profile, virtual, overrides), side)
    assert array.setup.profile is not None
    positions = array.setup.profile.positions
    places, requests = _route(angles_deg, turntable, waypoints, positions)
    angles = np.degrees(np.arctan2(*places.T)).round(6) if angles_deg is None else np.array(angles_deg, float)
    if len(np.unique(angles)) < 2:
        raise InputError("A pattern needs at least two different angles.")
    if out is not None:
        check_free(out)

    measured: list[tuple[Floats, Bools]] = []
    mover = nullcontext() if virtual or turntable is None else open_turntable(turntable)
    with raising_stops(), _keeping(measured, angles, places, array, out):
        with mover as turn, open_sounder(array.setup, places=(array.side, places)) as sounder:
            for place, angle in enumerate(angles.tolist()):
                sounder.rest()  # someone may step in front of the array
                if turn is not None:
                    turn(angle)
                elif not virtual:
                    _ask(requests[place], positions.prompt_timeout_s)
                measured.append(array.measure(sounder, _REPETITIONS, place))
                if advance is not None:
                    advance(place + 1, len(angles), f"{angle:+g} degrees")
        if not any(heard.any() for _, heard in measured):
            raise RunError(
                "No beam was heard at any angle. Point the antennas and set the gains with `hil scope`."
            )
    return _written(measured, angles, places, array, out)


def _route(
    angles_deg: ArrayLike | None, turntable: object, waypoints: str | Path | None, positions: PositionSettings
) -> tuple[Floats, list[str]]:
    """Where the other end stands as the array sees it, and what to ask for to get it there."""
    if angles_deg is not None:
        if waypoints is not None:
            raise InputError(
                "--angles turns the array, and --waypoints moves the other end. Give one of them."
            )
        angles = np.array(angles_deg, float)
        if angles.ndim != 1 or len(angles) > MOST_ANGLES or not (np.abs(angles) <= 180).all():
            raise InputError(f"Give a list of up to {MOST_ANGLES} angles, in degrees from -180 to 180.")
        if np.abs(angles).max(initial=0) <= 2 * np.pi and (angles % 0.25).any():
            raise InputError(
                f"The angles end at {np.abs(angles).max():g}, which looks like radians. Give degrees."
            )
        return position_at(angles), [
            f"Turn the array until the other end is at {a:+g} degrees" for a in angles
        ]
    if turntable is not None:
        raise InputError("--turntable needs the angles to turn to, such as --angles=-60:60:5.")
    if waypoints is not None:
        positions = PositionSettings.model_validate({"waypoints": str(waypoints)})
    if positions.waypoints is None:
        raise InputError(
            "Say where to measure: --angles=-60:60:5 to turn the array, or --waypoints FILE.csv."
        )
    route = read_waypoints(positions)
    if route.position.geographic:
        raise InputError(
            f"{route.fields.source} has latitudes and longitudes. Give x and y in metres from the array."
        )
    rows = np.flatnonzero(np.diff(route.ends, prepend=0))
    places = route.position.values[rows]
    for row in rows[~places.any(axis=1)][:1].tolist():
        raise InputError(f"{route.fields.place(row)}: 0, 0 is where the array stands, so it has no angle.")
    return places, [f"Move the other end to {route.describe(row)}" for row in rows.tolist()]


def _ask(request: str, timeout_s: float) -> None:
    try:
        wait_for_enter(request, timeout_s)
    except RunError as error:
        raise RunError(
            f"Nobody answered the prompt: {request}. Run this in a terminal and press Enter within "
            "positions.prompt_timeout_s, or name a --turntable."
        ) from error


@contextmanager
def _keeping(
    measured: list[tuple[Floats, Bools]],
    angles: Floats,
    places: Floats,
    array: ArrayUnderTest,
    out: str | Path | None,
) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if (
            out is not None
            and len(np.unique(angles[: len(measured)])) > 1
            and any(h.any() for _, h in measured)
        ):
            _written(measured, angles, places, array, out)
            warnings.warn(
                f"{out} holds the first {len(measured)} of {len(angles)} angles.", HilWarning, stacklevel=1
            )
        raise


def _written(
    measured: list[tuple[Floats, Bools]],
    angles: Floats,
    places: Floats,
    array: ArrayUnderTest,
    out: str | Path | None,
) -> RecordedPatterns:
    powers, heard = (np.array(part).T for part in zip(*measured, strict=True))
    powers = powers * (places[: len(measured)] ** 2).sum(axis=1)  # the loss of free space is taken out
    angles, gain_db = angles[: len(measured)], 10 * np.log10(powers / powers[heard].max())
    if out is not None:
        write_new(out, "".join(pattern_lines(angles, gain_db, _numbers(array))))
    return RecordedPatterns(array.side, angles, gain_db, heard, None if out is None else Path(out).absolute())


def _numbers(array: ArrayUnderTest) -> tuple[int, ...] | None:
    """A pattern file can name the entries of the array's table only by rising numbers with gaps."""
    entries, steering = array.codebook.entries, array.steering
    if entries is None or steering.beam_map or steering.first_entry:
        return None
    if (np.diff(entries) > 0).all() and entries_of(np.array(entries)) is not None:
        return entries
    text = f"With these patterns in place of the codebook, set {array.key}.beam_map to {list(entries)}."
    warnings.warn(text, HilWarning, stacklevel=1)
    return None
