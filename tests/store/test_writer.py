import time
from contextlib import closing
from types import SimpleNamespace

import pytest

import hil
from hil.store import writer
from hil.store.records import Detail, Launch, TrialRecord


def test_the_time_to_store_is_that_of_the_iq_recording_and_of_the_row(tmp_path, monkeypatch):
    clock = SimpleNamespace(perf_counter=iter([0, 0.002, 1, 1.003]).__next__, monotonic=time.monotonic)
    monkeypatch.setattr(writer, "time", clock)
    setup = hil.resolve("four-locations")
    writer.create_run(tmp_path, setup, {})
    with closing(writer.RunWriter(tmp_path, setup, Launch("", {}))) as run:
        run.add(TrialRecord(0, "timeout", store_ms=5.0), Detail())
        run.add(TrialRecord(1, "timeout"), Detail())
        run.save_launch()
    with hil.RunStore(tmp_path) as store:
        assert [row.store_ms for row, _ in store.trials()] == pytest.approx([7, 3])
