"""Holds a stored run against the air's own log of what was sent, and on which beam."""

import time
from pathlib import Path

import numpy as np

from benchmarks.rig.air import RigAir
from hil.phy.layout import FrameLayout
from hil.phy.modem import AMPLITUDE
from hil.store.reader import RunStore


def misdirected_trials(air: RigAir, run: Path) -> list[int]:
    """Those with a result from a slot that was not whole, or not on its beam from first sample to last.

    The frames that count are a trial's last: its alignment of one round, whose pilots are backed off, and
    then its reference sweep, whose pilots are not. The array's entries must be the beams' own numbers.
    """
    emissions, entries = air.emissions, air.entries_sent()
    origin_s = time.time() - air.now_ns() / 1e9
    wrong, first = [], 0
    with RunStore(run) as store:
        pipeline = store.setup.pipeline
        layout, beams = FrameLayout.of(pipeline.waveform), pipeline.array.codebook().beams
        lengths = np.rint((emissions["stop_ns"] - emissions["start_ns"]) * pipeline.waveform.rate_hz / 1e9)
        pilots = (lengths - layout.preamble - 2 * layout.prefix) / layout.symbol
        slots = list(zip(entries.tolist(), pilots.tolist(), strict=True))
        backed_off = emissions["last_magnitude"] < AMPLITUDE / 2
        sweep = [(beam, pipeline.scoring.repetitions) for beam in range(beams)]
        for row, detail in store.trials():
            stop = int(emissions["start_ns"].searchsorted(((row.time_s or 0) - origin_s) * 1e9))
            aligned = [slots[at] for at in range(first, stop) if backed_off[at]]
            planned = [
                slot for each in detail.rounds for slot in zip(each.beams, each.repetitions, strict=True)
            ]
            swept = row.gain is None or slots[first:stop][-beams:] == sweep
            if not row.failure and not (swept and aligned[-len(planned) :] == planned):
                wrong.append(row.trial)
            first = stop
    return wrong
