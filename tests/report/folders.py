"""Runs and sweeps with known contents, written as the product stores them."""

import msgspec
import numpy as np

from hil.config.setup import Setup
from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.store.records import STAGES, Detail, Launch, Round, TrialRecord
from hil.store.writer import RunWriter, create_run
from hil.sweep import results

AVERAGES = np.array([[0.1], [0.3j], [0.2]], dtype="<c16")
DETAIL = Detail(
    prior={1: 0.5, 2: 0.3, 5: 0.15, 7: 0.05},
    rounds=(Round((1, 2, 5), (100, 90, 66), AVERAGES.tobytes(), 1, 1.0, 0.0, True),),
    gains=np.array([0, 1, 0.5, 0, 0, 0.25, 0, 0], dtype="<f4").tobytes(),
)


def trial(number, **changes):
    """At x = 0 the best beam is 2, which is held. At x = 1 it is 1, and the gain is a half."""
    hit = number % 2 == 0
    row = TrialRecord(number, x=number % 2, y=0.0, snr_db=-10.0, beam=2, pilots=256, rounds=1, locked=True)
    row = row._replace(best_beam=1 + hit, gain=1.0 if hit else 0.5, miss=not hit, best_probed=True)
    return row._replace(**{f"{stage}_ms": 1.0 + index for index, stage in enumerate(STAGES)} | changes)


def unscored(number):
    return trial(number, best_beam=None, gain=None, miss=None, best_probed=None, snr_db=None)


def run(folder, rows=None, *, status="done", message="", backend="sim", virtual=False, **pipeline):
    rows = [trial(number) for number in range(40)] if rows is None else rows
    setup = Setup(pipeline={"array": {"elements": 8}, **pipeline}, backend=backend, virtual=virtual)
    folder.mkdir(parents=True)
    create_run(folder, setup, {"scoring": "truth" if backend == "sim" else "reference"})
    writer = RunWriter(folder, setup, Launch("", {}, status=status, message=message))
    for row in rows:
        writer.add(row, Detail() if row.failure else DETAIL)
    writer.close()
    return folder


def result(policy="prior-aware", *, hits=60, against=None, **axes):
    """A sweep's row of 100 trials, each with a gain of 1 or 0. The reference always has 50 hits."""

    def scores(count):
        hit, ones = np.arange(100) < count, np.ones(100, dtype=np.int64)
        return Scores(hit * 1.0, ~hit, ones == 1, 256 * ones, ones, np.full(100, np.nan))

    statistics = Statistics.of(0, scores(hits), None, {"policy": scores(50)} if against else {})
    fixed = {"snr_db": -14.0, "budget": 256, "elements": 8, "gps_error_m": 0.0, "snr_spread_db": 0.0}
    settings = fixed | {"variant": "", "train_share": 1.0} | axes
    return results.SweepRow(
        policy, **settings, **statistics.figures(None, {"policy": against} if against else {})
    )


def sweep(folder, rows, **facts):
    usual = {"name": "a", "notes": "", "source": "street", "backend": "direct", "virtual": False}
    stored = results.Sweep(rows=tuple(rows), **usual | {"complete": True} | facts)
    folder.mkdir(parents=True)
    (folder / results.RESULTS_FILE).write_bytes(msgspec.json.encode(stored))
    return folder
