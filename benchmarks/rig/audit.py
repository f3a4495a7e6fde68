"""Holds a stored run against the air's own log of what was sent, and on which beam."""

import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.rig.air import RigAir
from hil.config.waveform import Waveform
from hil.phy.layout import FrameLayout
from hil.phy.modem import AMPLITUDE
from hil.store.reader import RunStore


def misdirected_trials(air: RigAir, run: Path) -> list[int]:
    """Those with a result from a slot that was not whole, or not on its beam from first sample to last.

    The frames that count are a trial's last: its alignment of one round, whose pilots are backed off, and
    then its reference sweep, whose pilots are not. The array's entries must be the beams' own numbers.
    """
    emissions = air.emissions
    origin_s = time.time() - air.now_ns() / 1e9
    wrong, first = [], 0
    with RunStore(run) as store:
        pipeline = store.setup.pipeline
        beams = pipeline.array.codebook().beams
        slots = _slots_sent(air, pipeline.waveform)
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


def wrong_beams(air: RigAir, run: Path) -> int:
    """For an unscored run with `sync: timed` or `beacon`, in which frames that were sent again count too.

    It counts the slots during which the array moved, those of a planned length on a beam that was not planned
    with it, and those that a result rests on but that never left whole on their beam.
    """
    starts_ns, origin_s = air.emissions["start_ns"], time.time() - air.now_ns() / 1e9
    first = 0
    with RunStore(run) as store:
        slots = _slots_sent(air, store.setup.pipeline.waveform)
        wrong = sum(entry < 0 for entry, _ in slots)
        for row, detail in store.trials():
            stop = int(starts_ns.searchsorted(((row.time_s or 0) - origin_s) * 1e9))
            sent, first = Counter(slots[first:stop]), stop
            planned = Counter[tuple[int, float]](
                slot for each in detail.rounds for slot in zip(each.beams, each.repetitions, strict=True)
            )
            lengths = {pilots for _, pilots in planned}
            strays = (slot for slot in sent.elements() if slot[0] >= 0 and slot not in planned)
            wrong += (planned - sent).total() + sum(pilots in lengths for _, pilots in strays)
    return wrong


def _slots_sent(air: RigAir, waveform: Waveform) -> list[tuple[int, float]]:
    """For each emission, the array's entry, and the pilots of a slot of that length."""
    emissions, layout = air.emissions, FrameLayout.of(waveform)
    lengths = np.rint((emissions["stop_ns"] - emissions["start_ns"]) * waveform.rate_hz / 1e9)
    pilots = (lengths - layout.preamble - 2 * layout.prefix) / layout.symbol
    return list(zip(air.entries_sent().tolist(), pilots.tolist(), strict=True))
