"""One stored trial, laid out by beam for the live page."""

from typing import Any

import numpy as np

from hil.config.setup import Setup
from hil.method.detector import slot_powers
from hil.report.decibels import decibels
from hil.store.records import STAGES, Detail, TrialRecord

_MOST_SHOWN = 128
"""Of a larger codebook, only the beams that had a part in the trial are shown."""
_LIKELIEST, _STRONGEST = 16, 4


class BeamNames:
    """What a stored beam number stands for."""

    def __init__(self, setup: Setup) -> None:
        self._codebook = setup.pipeline.codebook()
        self.narrow = self._codebook.beams
        self.axis = "Base station's beam / UE's beam" if self._codebook.ue else "Beam"

    def __call__(self, number: int | None) -> str | None:
        if number is None:
            return None
        return self._codebook.name_of(number) if number < self.narrow or self._codebook.ue else f"w{number}"


def trial_answer(setup: Setup, row: TrialRecord, detail: Detail) -> dict[str, Any]:
    """Powers are in dB over the noise of one pilot. `held`, `best` and each slot's `place` index `beams`."""
    name, gains = BeamNames(setup), detail.beam_gains
    beams = _shown(row, detail, name.narrow)
    place = {beam: index for index, beam in enumerate(beams)}
    pilots, slots = np.zeros(len(beams), dtype=np.int64), []
    for number, each in enumerate(detail.rounds):
        averages, places = each.measurement.averages, [place[beam] for beam in each.beams]
        np.add.at(pilots, places, each.repetitions)
        powers_db = decibels(slot_powers(averages) / averages.shape[1])
        for at, count, power_db in zip(places, each.repetitions, powers_db, strict=True):
            slots.append({"round": number, "place": at, "pilots": count, "power_db": power_db})
    true_db = np.full(len(beams), np.nan)
    if gains is not None and row.snr_db is not None:
        narrow = [beam for beam in beams if beam < len(gains)]
        true_db[: len(narrow)] = decibels(gains[narrow]) + row.snr_db
    return {
        "row": row._asdict() | {"beam": name(row.beam), "best_beam": name(row.best_beam)},
        "latency_ms": None if row.failure else sum(getattr(row, f"{stage}_ms") or 0 for stage in STAGES),
        "axis": name.axis,
        "all_beams": name.narrow <= _MOST_SHOWN,
        "beams": [name(beam) for beam in beams],
        "prior": [detail.prior.get(beam) for beam in beams],
        "pilots": pilots,
        "slots": slots,
        "true_db": true_db,
        "held": None if row.beam is None else place[row.beam],
        "best": None if row.best_beam is None else place[row.best_beam],
    }


def _shown(row: TrialRecord, detail: Detail, narrow: int) -> list[int]:
    beams = {beam for each in detail.rounds for beam in each.beams}
    beams |= {beam for beam in (row.beam, row.best_beam) if beam is not None}
    if narrow <= _MOST_SHOWN:
        return sorted({*beams, *range(narrow)})
    if (gains := detail.beam_gains) is not None:
        beams |= set(np.argsort(-gains, kind="stable")[:_STRONGEST].tolist())
    return sorted({*beams, *sorted(detail.prior, key=lambda beam: -detail.prior[beam])[:_LIKELIEST]})
