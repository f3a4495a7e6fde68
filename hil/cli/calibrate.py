"""`hil calibrate`."""

from __future__ import annotations

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli.options import BenchProfile, Json, Settings, Virtual
from hil.cli.output import print_json, print_table, progress
from hil.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hil.workflows.calibration import ArrayCalibration
    from hil.workflows.pattern_recording import RecordedPatterns

_MOST_ROWS = 16


def calibrate(
    profile: BenchProfile,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="A new file. Default: calibration.csv or patterns.csv.")
    ] = None,
    virtual: Virtual = False,
    side: Annotated[
        str | None, Option(metavar="frontend|ue", help="Whose array, if both ends have one.")
    ] = None,
    angle_deg: Annotated[
        float | None, Option(metavar="X", help="The other end's angle from broadside. Default: 0.")
    ] = None,
    patterns: Annotated[bool, Option("--patterns", help="Record each beam's pattern instead.")] = False,
    angles: Annotated[
        str | None,
        Option(metavar="FIRST:LAST:STEP", help="For patterns: degrees to turn the array to, or a list."),
    ] = None,
    turntable: Annotated[
        str | None, Option(metavar="FILE.py:CLASS", help="Turns it. Without one, you are asked to.")
    ] = None,
    waypoints: Annotated[
        Path | None, Option(metavar="FILE.csv", help="For patterns: x and y to carry the other end to.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Measure each element's gain and phase over the air, or record the beams' patterns.

    The two ends need a clear line of sight. It writes the file that a profile names, and a figure beside it.

    Example: hil calibrate --profile usrp-digital --virtual --out calibration.csv
    """
    from hil.config.loading import parse_settings
    from hil.files.atomic import check_free
    from hil.report.calibration import calibration_figure, recorded_figure
    from hil.workflows import calibration, pattern_recording

    patterns = patterns or any(each is not None for each in (angles, turntable, waypoints))
    if patterns and angle_deg is not None:
        raise InputError(
            "--angle-deg is for calibrating the elements. Patterns take --angles or --waypoints."
        )
    out = Path(out or ("patterns.csv" if patterns else "calibration.csv")).expanduser()
    if out.suffix.lower() != ".csv":
        raise InputError(f"--out is {out}. Name a file that ends in .csv.")
    picture = out.with_suffix(".png")
    for path in (out, picture):
        check_free(path)
    shared: dict[str, Any] = {
        "out": out,
        "virtual": virtual,
        "side": side,
        "overrides": parse_settings(settings),
    }
    prompts = patterns and not virtual and turntable is None
    # A user's array class or turntable may print.
    with (
        progress("angles" if patterns else "probes", bar=not prompts) as advance,
        redirect_stdout(sys.stderr),
    ):
        if patterns:
            angles_deg = None if angles is None else parse_angles(angles, pattern_recording.MOST_ANGLES)
            recorded = pattern_recording.record_patterns(
                profile,
                angles_deg=angles_deg,
                turntable=turntable,
                waypoints=waypoints,
                advance=advance,
                **shared,
            )
        else:
            result = calibration.calibrate(profile, angle_deg=angle_deg or 0.0, advance=advance, **shared)
    _save(recorded_figure(recorded) if patterns else calibration_figure(result), picture)
    facts, rows = _of_patterns(recorded, out) if patterns else _of_calibration(result, out)
    if as_json:
        print_json({**facts, "out": str(out.absolute()), "figure": str(picture.absolute())})
    else:
        print_table([*rows[:-1], ("Files", f"{out}, {picture}"), rows[-1]])


def parse_angles(text: str, most: int) -> list[float]:
    wrong = InputError(
        f"--angles is `{text}`. Write FIRST:LAST:STEP in degrees, as in --angles=-60:60:5, or a list."
    )
    try:
        numbers = [
            float(part.replace("\N{MINUS SIGN}", "-")) for part in text.split(":" if ":" in text else ",")
        ]
    except ValueError:
        raise wrong from None
    if ":" not in text:
        return numbers
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)) or not numbers[2]:
        raise wrong
    first, last, step = numbers
    steps = abs((last - first) / step) + 1e-9
    if steps >= most:
        raise InputError(f"--angles {text} makes more than {most} angles. Take a larger step.")
    return [round(first + math.copysign(step, last - first) * index, 9) for index in range(int(steps) + 1)]


def _of_calibration(result: ArrayCalibration, out: Path) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    facts = {
        **{
            key: getattr(result, key)
            for key in ("side", "loss_before_db", "loss_after_db", "backoff_db", "passes", "dead")
        },
        "gain_db": result.gain_db.tolist(),
        "phase_deg": result.phase_deg.tolist(),
    }
    errors = list(zip(result.gain_db, result.phase_deg, strict=True))
    rows = [
        (f"Element {n}", f"{gain:+z6.2f} dB  {phase:+z6.1f} degrees")
        for n, (gain, phase) in enumerate(errors)
    ]
    key = "ue_steering" if result.side == "ue" else "steering"
    return facts, [
        *(rows if len(rows) <= _MOST_ROWS else [("Elements", str(len(rows)))]),
        ("Before", f"{result.loss_before_db:.2f} dB below a perfect array's beam"),
        ("After", f"{result.loss_after_db:.2f} dB, measured again with the calibration applied"),
        ("Back-off", f"the strongest element is turned down by {result.backoff_db:.1f} dB"),
        ("Next", f"in the profile, under `{key}`, write: calibration: {out.absolute()}"),
    ]


def _of_patterns(result: RecordedPatterns, out: Path) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    beams, angles = result.gain_db.shape
    peaks = result.angles_deg[result.gain_db.argmax(axis=1)]
    facts = {"side": result.side, "beams": beams, "angles": angles, "heard": float(result.heard.mean())}
    key = "ue_array" if result.side == "ue" else "array"
    return {**facts, "peaks_deg": peaks.tolist()}, [
        ("Beams", f"{beams}, with peaks from {peaks.min():+g} to {peaks.max():+g} degrees"),
        ("Angles", f"{angles}, from {result.angles_deg.min():+g} to {result.angles_deg.max():+g} degrees"),
        (
            "Heard",
            f"{result.heard.mean():.0%} of the values. The others were too weak, and hold the limit of "
            f"detection",
        ),
        ("Next", f"train a prior with this under `{key}`, in place of its beams: patterns: {out.absolute()}"),
    ]


def _save(figure: Figure, path: Path) -> None:
    from hil.files.atomic import create
    from hil.report.style import paper

    with paper(), create(path) as file:
        figure.savefig(file, format="png", dpi=200)
