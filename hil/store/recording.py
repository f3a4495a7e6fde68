"""A run's IQ samples as SigMF, in parts that are named after their first trial.

Samples are written before their trial is stored, and a part's metadata is made from the store. So the part
that a killed run left open can be sealed later, and holds exactly the stored trials.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from msgspec.structs import replace

from hil.store.reader import RunStore
from hil.store.records import Detail, RecordingSpan, TrialRecord
from hil.store.writer import writing
from hil.version import __version__

FOLDER = "iq"
SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "hil", "version": "1.2.0", "optional": True}

_SAMPLE_BYTES = 8
_PART_BYTES = 64 << 20
_PART_TRIALS = 1000


class Heard(Protocol):
    @property
    def samples(self) -> bytes: ...

    @property
    def spans(self) -> tuple[tuple[int, int], ...]: ...


class Recorder:
    def __init__(self, run: Path) -> None:
        self._run = run
        self._file: BinaryIO | None = None
        self._part = 0

    def add(self, trial: int, detail: Detail, reports: Sequence[Heard]) -> Detail:
        """Write the samples of a trial's rounds, if they came with any, and note where."""
        if not reports or not reports[0].samples:
            return detail
        if self._file and (self._file.tell() > _PART_BYTES or trial >= self._part + _PART_TRIALS):
            self.close()
        with writing(self._run):
            if self._file is None:
                (self._run / FOLDER).mkdir(exist_ok=True)
                self._part, self._file = trial, (self._run / FOLDER / f"{trial:010}.sigmf-data").open("xb")
            rounds = []
            for each, report in zip(detail.rounds, reports, strict=True):
                start, count = self._file.tell() // _SAMPLE_BYTES, len(report.samples) // _SAMPLE_BYTES
                rounds.append(replace(each, capture=RecordingSpan(self._part, start, count, report.spans)))
                self._file.write(report.samples)
            self._file.flush()
        return replace(detail, rounds=tuple(rounds))

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with writing(self._run):
                file.close()
            seal_parts(self._run)


def seal_parts(run: Path) -> None:
    """Give every part that lacks it its metadata. The caller holds the run's lock."""
    for data in sorted((run / FOLDER).glob("[0-9]" * 10 + ".sigmf-data")):
        if not data.with_suffix(".sigmf-meta").exists():
            with RunStore(run) as store, writing(run):
                _seal(store, data)


def _seal(store: RunStore, data: Path) -> None:
    captures: list[dict[str, Any]] = []
    annotations: list[dict[str, Any]] = []
    available = data.stat().st_size // _SAMPLE_BYTES  # less than the store says, after a power cut
    end = 0
    for row, detail in _trials_in(store, int(data.stem), available):
        for index, each in enumerate(detail.rounds):
            assert each.capture is not None
            start, end = each.capture.start, each.capture.start + each.capture.count
            names = {"hil:trial": row.trial, "hil:round": index}
            captures.append(
                {
                    "core:sample_start": start,
                    "core:frequency": store.setup.pipeline.waveform.carrier_hz,
                    **names,
                    "hil:sample_count": each.capture.count,
                    "hil:beams": each.beams,
                    "hil:repetitions": each.repetitions,
                    "hil:strongest": each.strongest,
                    **({"hil:correction": each.correction} if each.correction else {}),
                    **({"hil:pauses": each.pauses} if each.pauses else {}),
                    **({"hil:code": each.code} if store.setup.pipeline.waveform.scramble else {}),
                    **({} if index else _trial_fields(row, detail)),
                }
            )
            for beam, count, (offset, length) in zip(
                each.beams, each.repetitions, each.capture.spans, strict=True
            ):
                if not length:  # the UE did not find this slot
                    continue
                first = min(max(start + offset, start), end)
                annotations.append(
                    {
                        "core:sample_start": first,
                        "core:sample_count": min(length, end - first),
                        "core:label": f"beam {beam}",
                        **names,
                        "hil:beam": beam,
                        "hil:pilots": count,
                    }
                )
    if not captures:
        data.unlink()
        return
    os.truncate(data, end * _SAMPLE_BYTES)
    annotations.sort(key=lambda annotation: annotation["core:sample_start"])
    draft = data.with_suffix(".draft")
    draft.write_text(
        json.dumps({"global": _global(store, data), "captures": captures, "annotations": annotations})
    )
    draft.replace(data.with_suffix(".sigmf-meta"))


def _trials_in(store: RunStore, part: int, available: int) -> Iterator[tuple[TrialRecord, Detail]]:
    for row, detail in store.trials(part):
        last = detail.rounds[-1].capture if detail.rounds else None
        if last and (last.part != part or last.start + last.count > available):
            return
        if last:
            yield row, detail


def _trial_fields(row: TrialRecord, detail: Detail) -> dict[str, Any]:
    gains = detail.beam_gains
    situation = {
        "hil:new_drive": None if row.new_drive is None else bool(row.new_drive),
        "hil:elapsed_s": row.elapsed_s,
        "hil:accuracy_m": row.accuracy_m,
        "hil:time": None if row.time_left_s is None else (row.time_left_s, row.round_s, row.pilot_s),
        "hil:cut_short": True if row.cut_short else None,
        "hil:predicted": np.frombuffer(detail.predicted, "<u4").tolist() or None,
    }
    return {
        **{key: value for key, value in situation.items() if value is not None},
        "hil:features": detail.features,
        "hil:snr_db": row.told_snr_db,
        "hil:decision": row.beam,
        "hil:gains": [] if gains is None else np.nan_to_num(gains).tolist(),
    }


def _global(store: RunStore, data: Path) -> dict[str, Any]:
    setup = store.setup
    with data.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha512").hexdigest()
    return {
        "core:version": SIGMF_VERSION,
        "core:datatype": "cf32_le",
        "core:sample_rate": setup.pipeline.waveform.rate_hz,
        "core:sha512": checksum,
        "core:recorder": f"hil {__version__}",
        "core:hw": f"hil backend {setup.backend}" + ", virtual radio" * setup.virtual,
        "core:description": f"Beam alignment pilots of the run {setup.pipeline.name}",
        "core:extensions": [EXTENSION],
        "hil:setup": setup.model_dump(mode="json"),
    }
