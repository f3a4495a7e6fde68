"""How the figures of a run are to be read when its reference sweeps leave out alignments or beams."""

from typing import Any

import numpy as np

from hil.config.pipeline import Pipeline
from hil.store.reader import RunStore

LEFT_OUT, LIKELY, ALL = "left out", "likely beams", "all beams"
"""The values of the column `reference`."""
STALE_BEAMS = 0.5
"""A UE that crosses more beam widths than this before its sweep ends probably has another best beam."""


def sweeps_likely_beams(pipeline: Pipeline) -> bool:
    return pipeline.scoring.beams is not None and pipeline.scoring.beams < pipeline.codebook().beams


def scoring_notes(pipeline: Pipeline, scoring: str) -> list[str]:
    """`scoring` is the name of the run's scorer."""
    settings, notes = pipeline.scoring, []
    if scoring == "reference" and settings.every > 1:
        drives = " Beam switches count every alignment, and the length of an outage is not known."
        notes.append(
            f"One alignment in {settings.every} is scored, and the others are left out by design. The "
            f"figures and their intervals are those of this sample.{drives * pipeline.in_order}"
        )
    if scoring == "reference" and sweeps_likely_beams(pipeline):
        notes.append(
            f"The best beam is the best of {settings.beams} likely ones, of {pipeline.codebook().beams}. So "
            "the gain is an upper bound, and the miss rate, losses and outage are lower bounds, by a margin "
            "that no interval includes. Top-K accuracy and DBA are left out."
        )
    return notes


def reference_figures(store: RunStore) -> dict[str, Any]:
    """The fields of a run's summary that describe its reference sweeps."""
    if store.fact("scoring") != "reference":
        return {}
    pipeline = store.setup.pipeline
    # A trial that lost the lock counts under `unlocked`, whether or not it was to be swept.
    held_lock = "locked IS NOT 0" if pipeline.waveform.scheduled else "1"
    [(left_out, stale)] = store.query(
        f"SELECT total(reference = ? AND {held_lock}), total(reference_drift_beams > ? AND gain NOT NULL) "
        "FROM trials",
        LEFT_OUT,
        STALE_BEAMS,
    )
    ages_s = store.columns(["reference_age_s"])["reference_age_s"]
    ages_s = ages_s[~np.isnan(ages_s)]
    return {
        "left_out": int(left_out),
        "gain_is_upper_bound": sweeps_likely_beams(pipeline),
        "reference_age_s": {"p50": float(np.median(ages_s)), "max": float(ages_s.max())}
        if len(ages_s)
        else None,
        "stale_references": int(stale),
        "scoring_notes": scoring_notes(pipeline, "reference"),
    }
