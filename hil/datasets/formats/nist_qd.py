"""The output of NIST's Q-D realization software: rays between nodes, for each step of time."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.loading import revise
from hil.datasets.contents import Contents, Request
from hil.datasets.moving_paths import MovingPaths
from hil.datasets.rays import (
    Rays,
    add_paths,
    channel_shape,
    facing,
    heading_columns,
    moving_paths,
    speed_along,
    ue_rotations_deg,
)
from hil.errors import InputError, warn
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats
from hil.files.text import open_text, read_text

LIMIT_BYTES = 1 << 30
_OUTPUT = Path("Output", "Ns3", "QdFiles")
_RAYS_FILE = "qdoutput.json"
_KEYS = ("Gain", "Phase", "AODAZ", "AODEL", "Delay", "AOAAZ", "AOAEL")
_PARAMETERS = ("carrierFrequency", "enablePhaseOutput", "totalTimeDuration")
_DEFAULT_CARRIER_HZ = 60e9
"""As in the software's parameterCfg.m."""
_MOST_VALUES = 1 << 25


def recognises(path: Path) -> bool:
    return path.name.lower() == _RAYS_FILE or bool(_scenarios(path))


def read(path: Path, request: Request) -> Contents:
    file = _rays_file(path)
    inputs = file.absolute().parents[min(3, len(file.absolute().parents) - 1)] / "Input"
    parameters = _parameters(inputs / "paraCfgCurrent.txt")
    notes: list[str] = []
    sender, links = _links(file, request, notes)
    tables = [_padded(link, f"{file}, link {sender} to {node}") for node, link in links.items()]
    steps = [table.shape[1] for table in tables]
    width = max(table.shape[2] for table in tables)
    padded = (np.pad(t, ((0, 0), (0, 0), (0, width - t.shape[2])), constant_values=np.nan) for t in tables)
    gain_db, phase, azimuth, zenith, delay_s, *arrival = np.concatenate(list(padded), axis=1)
    if "carrierFrequency" not in parameters:
        _tell_of_default_carrier(inputs / "paraCfgCurrent.txt", gain_db, delay_s, notes)
    carrier_hz = parameters.get("carrierFrequency", _DEFAULT_CARRIER_HZ)
    if parameters.get("enablePhaseOutput"):  # the carrier's turn is included, with the opposite sign
        phase_deg = phase * (-360 / maths.TAU)
    else:
        phase_deg = phase * (360 / maths.TAU) - 360 * (delay_s * carrier_hz % 1)

    def of_users(kind: str) -> Floats:
        return np.concatenate(
            [_track(inputs, kind, node, count) for node, count in zip(links, steps, strict=True)]
        )

    positions = of_users("Position")[:, :2]
    rotation_deg = request.settings.rotation_deg
    if rotation_deg is None:
        # The rays' angles are in the node's own frame.
        own_deg = round(_track(inputs, "Rotation", sender, 1)[0, 0] * (360 / maths.TAU))
        rotation_deg = (
            facing(positions - _track(inputs, "Position", sender, 1)[:, :2]) - own_deg + 180
        ) % 360 - 180
        notes.append(
            f"The array faces the users, at {rotation_deg:g} degrees; dataset.rotation_deg turns it."
        )
    ue_deg = ue_rotations_deg(request, len(positions), notes)

    def values(wanted: Bools) -> Complexes:
        rays = Rays(*(each[wanted] for each in (gain_db, phase_deg, azimuth, zenith, delay_s, *arrival)))
        channels = np.zeros((len(rays.power_db), *channel_shape(request)), dtype=np.complex128)
        add_paths(
            channels,
            rays,
            request.array,
            rotation_deg,
            request.frequencies_hz,
            request.ue_array,
            ue_deg[wanted],
        )
        return channels

    nodes, numbers = np.repeat(list(links), steps), np.concatenate([np.arange(count) for count in steps])
    duration_s = parameters.get("totalTimeDuration", 0)
    step_s = duration_s / max(steps)
    at_ue = np.concatenate([_steps_m(inputs, node, count) for node, count in zip(links, steps, strict=True)])

    def paths(wanted: Bools) -> MovingPaths:
        at_station = np.concatenate([_steps_m(inputs, sender, max(steps))[:count] for count in steps])
        shorter_m = speed_along(at_ue, *arrival) + speed_along(at_station, azimuth, zenith)
        parts = (gain_db, phase_deg, azimuth, zenith, delay_s, *arrival, shorter_m / step_s)
        return moving_paths(Rays(*(each[wanted] for each in parts)), carrier_hz, rotation_deg, ue_deg[wanted])

    still_because = "no user's node moves from one step to the next"
    if duration_s <= 0:
        still_because = "its paraCfgCurrent.txt gives no totalTimeDuration, so the nodes' speeds are unknown"
    return Contents(
        positions=positions,
        scenes=nodes.astype(np.float64),
        kind="channels",
        shape=channel_shape(request),
        values=values,
        place=lambda row: f"{file}, link {sender} to {nodes[row]}, step {numbers[row]}",
        columns=heading_columns(request, ue_deg + of_users("Rotation")[:, 0] * (360 / maths.TAU)),
        settings=revise(request.settings, {"rotation_deg": rotation_deg, "tx_index": sender}),
        notes=notes,
        times_s=numbers * step_s if duration_s > 0 else None,
        ordered=True,
        traced=True,
        paths=paths if duration_s > 0 and at_ue.any() else None,
        still_because=still_because,
    )


def _scenarios(path: Path) -> list[Path]:
    """The folder itself, or those in it, that the software has run on."""
    if not path.is_dir():
        return []
    return (
        [path] if (path / _OUTPUT).is_dir() else sorted(each.parents[2] for each in path.glob(f"*/{_OUTPUT}"))
    )


def _rays_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    folder, *others = _scenarios(path)
    if others:
        names = ", ".join(each.name for each in (folder, *others[:4]))
        raise InputError(f"{path} holds several Q-D scenarios ({names}). Give the folder of one.")
    for file in (folder / _OUTPUT).iterdir():
        if file.name.lower() == _RAYS_FILE:
            return file
    raise InputError(
        f"{folder / _OUTPUT} has no qdOutput.json. Run the Q-D software with `outputFormat json`."
    )


def _parameters(path: Path) -> dict[str, float]:
    if not path.exists():
        raise InputError(
            f"{path} is missing, and holds the carrier frequency. Keep the scenario's Input folder beside "
            "its Output folder."
        )
    parameters = {}
    for number, line in enumerate(read_text(path, 1 << 20).splitlines(), 1):
        written, *rest = _cells(line)
        for name in (name for name in _PARAMETERS if _key(name) == _key(written)):
            try:
                (parameters[name],) = map(float, rest)
            except ValueError:
                parameters[name] = np.nan
            if not np.isfinite(parameters[name]):
                raise InputError(
                    f"{path}, line {number}: {name} must be one plain number, such as 1 or 2.5e9."
                )
    if not 1e6 < parameters.get("carrierFrequency", _DEFAULT_CARRIER_HZ) < 1e13:
        raise InputError(f"{path}: carrierFrequency must be in Hz, such as 60e9.")
    return parameters


def _tell_of_default_carrier(path: Path, gain_db: Floats, delay_s: Floats, notes: list[str]) -> None:
    """No ray is stronger than in free space, where its amplitude is 1 / (4 pi carrier delay)."""
    text = f"{path} has no carrierFrequency, so the Q-D software's default of 60 GHz is used."
    rays = np.isfinite(gain_db) & (delay_s > 0)
    excess_db = gain_db[rays] + 20 * np.log10(2 * maths.TAU * _DEFAULT_CARRIER_HZ * delay_s[rays])
    if excess_db.max(initial=0) > 1:
        warn(f"{text} Some rays are too strong for that: add the line that the scenario was run with.")
    else:
        notes.append(text)


def _key(name: str) -> str:
    """A scenario with targets has `paaTx` and `aodAz` where others have `PAA_TX` and `AODAZ`."""
    return name.replace("_", "").lower()


def _cells(line: str) -> list[str]:
    text = line.replace('"', "").strip()
    return re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text.rstrip(",; \t"))


def _links(file: Path, request: Request, notes: list[str]) -> tuple[int, dict[int, dict[str, Any]]]:
    """The base station's node, and its link to each user's node, between the first array of each."""
    settings, offered, links = request.settings, set(), {}
    sender, more_arrays = settings.tx_index or 0, False
    with open_text(file, LIMIT_BYTES) as lines:
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                link = {_key(name): value for name, value in json.loads(line).items()}
                ends, arrays = (int(link["tx"]), int(link["rx"])), (link["paatx"], link["paarx"])
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
                raise InputError(
                    f"{file}, line {number} is not one link as JSON, with TX, RX, PAA_TX and PAA_RX (or tx, "
                    "rx, paaTx and paaRx). Check that the file was copied whole."
                ) from None
            offered.add(ends)
            if ends[0] == sender and settings.rx_set in (None, ends[1]):
                more_arrays |= any(arrays)
                if not any(arrays):
                    links[ends[1]] = link
    if not links:
        listed = ", ".join(f"{tx} to {rx}" for tx, rx in sorted(offered)[:12]) or "none"
        raise InputError(
            f"{file} has no such link from node {sender}. Its links are {listed}: choose the base station "
            "with dataset.tx_index, and the user with dataset.rx_set."
        )
    users = ", ".join(map(str, sorted(links)))
    notes.append(
        f"Node {sender} is the base station (dataset.tx_index), and the UE is node {users} (dataset.rx_set)."
        + " Of a node's several arrays, the first is used." * more_arrays
    )
    return sender, dict(sorted(links.items()))


def _padded(link: dict[str, Any], place: str) -> Floats:
    """(quantities, steps, paths), with NaN where a step has fewer paths."""
    try:
        ragged = [[np.array(step, dtype=np.float64, ndmin=1) for step in link[_key(key)]] for key in _KEYS]
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"{place} needs {', '.join(_KEYS)}, each with a list of numbers for every step."
        ) from None
    shapes = [step.shape for step in ragged[0]]
    for key, steps in zip(_KEYS, ragged, strict=True):
        if not steps or [step.shape for step in steps] != shapes or any(step.ndim > 1 for step in steps):
            raise InputError(
                f"{place}: {key} must have a number for each path and step of Gain. Write it again."
            )
    width = max(1, *(count for (count,) in shapes))
    if len(shapes) * width > _MOST_VALUES:
        raise InputError(
            f"{place} has {len(shapes):,} steps of up to {width:,} paths, which is too many. Cut it down."
        )
    table = np.full((len(_KEYS), len(shapes), width), np.nan)
    for rows, steps in zip(table, ragged, strict=True):
        for row, step in zip(rows, steps, strict=True):
            row[: len(step)] = step
    return table


def _steps_m(inputs: Path, node: int, steps: int) -> Floats:
    """(steps, 3) how far a node goes in a step, in its own frame, in which the rays' angles are given."""
    if steps < 2:
        return np.zeros((steps, 3))
    moved_m = np.gradient(_track(inputs, "Position", node, steps), axis=0)
    turns = maths.phasor(_track(inputs, "Rotation", node, steps) / maths.TAU)
    # The node's frame is the room's, turned about z, then x, then y.
    for turn, (first, second) in zip(turns.T, ((0, 1), (1, 2), (2, 0)), strict=True):
        a, b = moved_m[:, first], moved_m[:, second]
        moved_m[:, first], moved_m[:, second] = a * turn.real + b * turn.imag, b * turn.real - a * turn.imag
    return moved_m


def _track(inputs: Path, kind: str, node: int, steps: int) -> Floats:
    """(steps, 3) a node's position in metres, or its rotation in radians. One line holds for every step."""
    path = inputs / f"Node{kind}{node}.dat"
    if kind == "Rotation" and not path.exists():
        return np.zeros((steps, 3))
    rows: list[tuple[float, float, float]] = []
    for number, line in enumerate(read_text(path, LIMIT_BYTES).splitlines(), 1):
        if line.strip() and len(rows) < steps:
            try:
                x, y, z = map(float, _cells(line))
            except ValueError:
                x = y = z = np.nan
            if not np.isfinite([x, y, z]).all():
                raise InputError(f"{path}, line {number} must be three numbers with commas between them.")
            rows.append((x, y, z))
    if len(rows) not in (1, steps):
        raise InputError(f"{path} has {len(rows)} lines. Give one, or one for each of the {steps} steps.")
    return np.broadcast_to(np.array(rows), (steps, 3))
