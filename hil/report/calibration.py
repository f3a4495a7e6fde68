"""Figures of `hil calibrate`."""

import numpy as np
from matplotlib.figure import Figure

from hil.report.style import BLUE, GREY, ORANGE, PAGE_IN, PaperFigure, paper
from hil.workflows.calibration import ArrayCalibration
from hil.workflows.pattern_recording import RecordedPatterns

_RANGE_DB = 35
_MOST_CURVES = 5
_ANGLE = "Angle from broadside (degrees)"


def calibration_figure(result: ArrayCalibration) -> Figure:
    """The beam before and after, beside the errors of the elements."""
    with paper():
        figure = PaperFigure((PAGE_IN, 3.0), layout="constrained")
        axes = figure.subplot_mosaic([["beam", "gain"], ["beam", "phase"]], width_ratios=[3, 2])
        beam, angles = axes["beam"], result.scan_deg
        beam.plot(angles, result.perfect_db, color=GREY, linewidth=3, alpha=0.35, label="Perfect array")
        beam.plot(
            angles,
            result.before_db,
            ".--",
            color=ORANGE,
            label=f"Before: {result.loss_before_db:.2f} dB loss",
        )
        beam.plot(
            angles, result.after_db, ".-", color=BLUE, label=f"After: {result.loss_after_db:.2f} dB loss"
        )
        beam.set(xlabel="Steering angle (degrees)", ylabel="Received power (dB)", ylim=(-_RANGE_DB, 2))
        figure.legend(loc="outside lower center", ncols=3)
        elements = np.arange(len(result.gain_db))
        for name, values, label in (
            ("gain", result.gain_db, "Gain (dB)"),
            ("phase", result.phase_deg, "Phase (degrees)"),
        ):
            axes[name].bar(elements, values, color=BLUE)
            axes[name].set_ylabel(label)
            axes[name].locator_params(axis="x", integer=True)
        axes["phase"].set_xlabel("Element")
    return figure


def recorded_figure(result: RecordedPatterns) -> Figure:
    order = result.angles_deg.argsort(kind="stable")
    angles, gains = result.angles_deg[order], result.gain_db[:, order]
    with paper():
        figure = PaperFigure((PAGE_IN, 2.8), layout="constrained")
        some, every = figure.subplots(1, 2)
        by_peak = gains.argmax(axis=1).argsort(kind="stable")
        for beam in by_peak[
            np.unique(((np.arange(_MOST_CURVES) + 0.5) * len(gains) / _MOST_CURVES).astype(int))
        ]:
            some.plot(angles, gains[beam], ".-", markersize=2.5, label=f"Beam {beam}")
        some.set(xlabel=_ANGLE, ylabel="Gain (dB)", ylim=(-_RANGE_DB, 2))
        figure.legend(loc="outside lower center", ncols=_MOST_CURVES)
        mesh = every.pcolormesh(
            angles, np.arange(len(gains)), gains, vmin=-_RANGE_DB, vmax=0, shading="nearest"
        )
        every.set(xlabel=_ANGLE, ylabel="Beam")
        every.grid(False)
        every.locator_params(axis="y", integer=True)
        figure.colorbar(mesh, ax=every, label="Gain (dB)")
    return figure
