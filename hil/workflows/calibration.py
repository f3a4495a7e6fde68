"""Measuring each element's gain and phase over the air, from received powers alone."""

import tempfile
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.arrays.calibration import DEAD_DB, calibration_text, correctable_gains, dead_elements
from hil.arrays.codebook import Codebook
from hil.arrays.phase_retrieval import GainEstimate, loss_db, probes, retrieve
from hil.config.profile import Profile
from hil.errors import HilWarning, InputError, RunError
from hil.exact.arrays import Complexes, Floats
from hil.files.atomic import check_free, write_new
from hil.files.display import Advance, Tabular
from hil.processes.signals import raising_stops
from hil.radio.steering.registry import METHODS
from hil.workflows.array_under_test import ArrayUnderTest, position_at
from hil.workflows.sounding import bench_setup, open_sounder

_ELEMENTS = (3, 512)
"""The fewest and the most. With two elements, swapping their magnitudes changes no received power."""
_MOST_PASSES = 4
_GOOD_DB, _POOR_DB = 0.05, 0.3
_REPETITIONS = 512
_LEAST_HEARD = 5
"""Probes that must be detected for each element, whose gain and phase are two unknowns."""
_MAX_MISFIT = 0.25
_SCAN_DEG = 60.0


@dataclass(frozen=True)
class ArrayCalibration(Tabular):
    """What `calibrate` measured. A loss is a beam's gain below a perfect array's, at equal radiated power."""

    side: str
    gain_db: Floats
    """Of each element's path, against the first that works."""
    phase_deg: Floats
    dead: tuple[int, ...]
    """Elements too weak to make up for. Only their phase is corrected."""
    loss_before_db: float
    loss_after_db: float
    """Measured anew, with the bench opened again and the calibration applied."""
    backoff_db: float
    """How far the strongest element is turned down, to match the weakest."""
    passes: int
    scan_deg: Floats
    """The directions in which the beam was steered, while both ends stood still."""
    before_db: Floats
    """The power heard for each, against the peak of a perfect array. NaN where it was too weak to find."""
    after_db: Floats
    perfect_db: Floats
    path: Path | None
    """The file for `steering.calibration`."""

    def _title(self) -> str:
        return f"Calibration: {self.loss_before_db:.2f} dB of loss before, {self.loss_after_db:.2f} dB after"

    def _records(self) -> list[dict[str, Any]]:
        errors = enumerate(zip(self.gain_db.tolist(), self.phase_deg.tolist(), strict=True))
        return [
            {"element": element, "gain_db": gain, "phase_deg": phase} for element, (gain, phase) in errors
        ]


class _Pass(NamedTuple):
    applied: Complexes
    """The calibration that was in force."""
    residual: GainEstimate
    """The elements' gains as measured with that calibration."""
    scan_db: Floats


def calibrate(
    profile: str | Path | Profile,
    *,
    out: str | Path | None = None,
    virtual: bool = False,
    side: str | None = None,
    angle_deg: float = 0.0,
    overrides: Mapping[str, Any] | None = None,
    advance: Advance | None = None,
) -> ArrayCalibration:
    """Measure the array at `side`, "frontend" or "ue", and write its calibration to the new file `out`.

    The other end stands in the far field with a clear line of sight, `angle_deg` from broadside.
    """
    if not -_SCAN_DEG <= angle_deg <= _SCAN_DEG:
        raise InputError(
            f"--angle-deg is {angle_deg:g}. Place the other end within {_SCAN_DEG:g} degrees of broadside."
        )
    array = ArrayUnderTest.of(bench_setup(profile, virtual, overrides), side)
    _check(array)
    if out is not None:
        check_free(out)
    codebook = array.codebook
    scan_deg = np.linspace(-_SCAN_DEG, _SCAN_DEG, min(max(8 * codebook.elements, 40), 240) + 1)
    scan, towards = (_beams(codebook, angles) for angles in (scan_deg, np.array([angle_deg])))

    passes: list[_Pass] = []
    applied = np.ones(codebook.antennas, np.complex128)
    with raising_stops():
        while len(passes) < 2 or (len(passes) < _MOST_PASSES and _residual_loss_db(passes[-1]) > _GOOD_DB):
            passes.append(_measure(array, applied, towards, scan, angle_deg, len(passes), advance))
            applied = _relative_to_first_working(correctable_gains(applied) * passes[-1].residual.gains)
    best = min(passes[1:], key=_residual_loss_db)
    _warn(best, array)
    if out is not None:
        facts = f"{array.steering.method}, {array.setup.pipeline.waveform.carrier_hz / 1e9:g} GHz"
        write_new(
            out,
            calibration_text(best.applied, f"{facts}, {time.strftime('%Y-%m-%d')}" + ", virtual" * virtual),
        )
    levels_db = 20 * np.log10(np.abs(correctable_gains(best.applied)))
    return ArrayCalibration(
        side=array.side,
        gain_db=20 * np.log10(np.abs(best.applied)),
        phase_deg=np.degrees(np.angle(best.applied)),
        dead=tuple(np.flatnonzero(dead_elements(best.applied)).tolist()),
        loss_before_db=loss_db(passes[0].residual.gains),
        loss_after_db=loss_db(best.residual.gains),
        backoff_db=float(np.ptp(levels_db)),
        passes=len(passes),
        scan_deg=scan_deg,
        before_db=passes[0].scan_db,
        after_db=best.scan_db,
        perfect_db=20 * np.log10(np.maximum(np.abs(scan @ towards[0].conj()), 1e-6)),
        path=None if out is None else Path(out).absolute(),
    )


def _check(array: ArrayUnderTest) -> None:
    method, able = (
        array.steering.method,
        [name for name, kind in METHODS.items() if "calibration" in kind.keys],
    )
    if method not in able:
        raise InputError(
            f"{array.key}.method is `{method}`, which selects beams from a table, and calibrating needs "
            f"control of each element: {', '.join(able)}. To measure this array's beams as they are, add "
            f"--patterns."
        )
    if not array.codebook.has_weights:
        raise InputError(
            "The array has measured patterns and no weights, so it has no elements to calibrate."
        )
    if not _ELEMENTS[0] <= array.codebook.antennas <= _ELEMENTS[1]:
        raise InputError(
            f"The array has {array.codebook.antennas} elements, and {_ELEMENTS[0]} to {_ELEMENTS[1]} can be "
            "calibrated. Set its size in the profile."
        )


def _beams(codebook: Codebook, angles_deg: Floats) -> Complexes:
    return codebook.plane_wave(np.sin(np.radians(angles_deg)), 0.0, 1.0)


def _measure(
    array: ArrayUnderTest,
    applied: Complexes,
    towards: Complexes,
    scan: Complexes,
    angle_deg: float,
    number: int,
    advance: Advance | None,
) -> _Pass:
    """Opens the bench as a run would, with the probes for its codebook and the calibration in a file."""
    turns = probes(len(applied), number)
    weights = np.vstack([turns * towards, scan])
    with tempfile.TemporaryDirectory(prefix="hil-") as folder:
        files = Path(folder, "probes.npy"), Path(folder, "calibration.csv")
        np.save(files[0], weights)
        files[1].write_text(calibration_text(applied))
        probing = _probing(array, *files)
        with open_sounder(probing.setup, places=(array.side, position_at(np.array([angle_deg])))) as sounder:
            powers, heard = probing.measure(
                sounder,
                _REPETITIONS,
                0,
                advance and (lambda done: advance(done, len(weights), f"pass {number + 1}")),
            )
    count = len(turns)
    used = heard[:count]
    if used.sum() < _LEAST_HEARD * len(applied):
        raise RunError(
            f"Only {used.sum()} of {count} probes were heard, so the link is too weak to calibrate. Move the "
            f"ends closer, raise frontend.gain_db or waveform.chirp_samples, and point them with `hil scope`."
        )
    residual = retrieve(turns[used], powers[:count][used])
    if residual.misfit > _MAX_MISFIT:
        raise RunError(
            f"No gains and phases explain the powers that were heard: {residual.misfit:.0%} of the amplitude "
            f"is left over. Check that the array steers, that nothing moves, that no amplifier is in "
            f"compression, and with `hil scope` that the link is well above the noise."
        )
    perfect = len(applied) * (np.abs(residual.gains) ** 2).sum()
    return _Pass(applied, residual, np.where(heard[count:], 10 * np.log10(powers[count:] / perfect), np.nan))


def _probing(array: ArrayUnderTest, codebook: Path, calibration: Path) -> ArrayUnderTest:
    steering: dict[str, Any] = {"calibration": str(calibration)}
    if array.steering.bbox is not None:
        steering["bbox"] = array.steering.bbox.model_copy(update={"antenna_kit": None})
    return array.with_codebook(codebook, steering)


def _relative_to_first_working(gains: Complexes) -> Complexes:
    return gains / gains[dead_elements(gains).argmin()]


def _residual_loss_db(done: _Pass) -> float:
    """The beamforming loss that the pass still measured, leaving out the dead elements."""
    return loss_db(done.residual.gains[~dead_elements(done.applied)])


def _warn(best: _Pass, array: ArrayUnderTest) -> None:
    texts = []
    if len(dead := np.flatnonzero(dead_elements(best.applied))):
        texts.append(
            f"Element {', '.join(map(str, dead))} is over {DEAD_DB:g} dB below the others, which is not made "
            f"up for. Check its amplifier and its cable."
        )
    if _residual_loss_db(best) > _POOR_DB:
        noisy = 10 * np.log10(1 + best.residual.error) > _POOR_DB / 3
        texts.append(
            f"The calibrated beam is still {_residual_loss_db(best):.2f} dB below a perfect one. "
            + (
                "The link is too noisy: move the ends closer, or raise frontend.gain_db."
                if noisy
                else "The elements do not keep their phases when the bench is opened again"
                + (f": see {array.key}.loopback_channel." if array.steering.method == "digital" else ".")
            )
        )
    if array.steering.bbox is not None and array.steering.bbox.antenna_kit is not None:
        texts.append(
            f"To apply this calibration, remove {array.key}.bbox.antenna_kit, so that hil sets each channel."
        )
    for text in texts:
        warnings.warn(text, HilWarning, stacklevel=3)
