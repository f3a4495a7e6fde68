"""A run's stored scores, in the form from which the engine computes the measures."""

import numpy as np

from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.store.reader import RunStore
from hil.store.scoring_notes import LEFT_OUT

_PAGE = 8192
_DRIVE_BEFORE = "SELECT drive FROM trials WHERE trial < ? AND drive NOT NULL ORDER BY trial DESC LIMIT 1"


def stored_scores(store: RunStore, start: int, stop: int) -> Scores:
    """Of the trials from `start` up to `stop` that the run holds."""
    found = store.query(
        "SELECT gain, miss, best_probed, pilots, rounds, confidence, snr_db, best_rank, dba, beams_probed, "
        "beam, drive, ranked_by_prior, reference = ? AND (locked IS NOT 0 OR NOT ?), "
        "spectral_efficiency, availability, periods, feedback_bits FROM trials "
        "WHERE trial >= ? AND trial < ? ORDER BY trial",
        LEFT_OUT,
        store.setup.pipeline.waveform.scheduled,
        start,
        stop,
    )
    table = np.array(found, dtype=np.float64).reshape(-1, 18)
    gain, miss, probed, pilots, rounds, confidence, snr_db, rank, dba, beams = table.T[:10]
    held, drives, periods = np.nan_to_num(table.T[[10, 11, 16]]).astype(np.int64)
    if store.setup.pipeline.in_order and np.isnan(table[:, 11]).any():
        # A trial that failed has no drive of its own, and counts in that of the trial before.
        [(before,)] = store.query(_DRIVE_BEFORE, start) or [(0,)]
        drives = np.maximum.accumulate(np.maximum(drives, before))
    counts = np.nan_to_num([pilots, rounds]).astype(np.int64)
    measured = snr_db if store.fact("scoring") == "reference" else None
    codebook = store.setup.pipeline.codebook()
    return Scores(
        gain,
        miss == 1,
        probed == 1,
        counts[0],
        counts[1],
        confidence,
        measured,
        rank,
        dba,
        beams / codebook.beams,
        held,
        drives if store.setup.pipeline.in_order else None,
        by_prior=None if np.isnan(table[:, 12]).all() else table[:, 12] != 0,
        by_angle=np.full(len(gain), codebook.numbered_by_angle),
        left_out=table[:, 13] == 1 if store.setup.pipeline.scoring.every > 1 else None,
        spectral_efficiency=table[:, 14],
        availability=table[:, 15],
        periods=periods,
        feedback_bits=table[:, 17],
    )


def run_statistics(store: RunStore, trials: int, window: int | None = None) -> Statistics:
    """Of the first `trials`, summed page by page so that a run of any length fits in memory."""
    total = Statistics()
    for start in range(0, trials, _PAGE):
        total += Statistics.of(start, stored_scores(store, start, min(start + _PAGE, trials)), window, {})
    return total
