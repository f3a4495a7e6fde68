"""Worker processes, and what is left when a sweep is cut short."""

import os
import signal
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest

from hil.sweep.jobs import SPAN
from hil.sweep.results import is_sweep, read_sweep
from hil.sweep.run import run_sweep
from tests.sweep.samples import small
from tests.workflows.processes import finish, started, wait_for

# Says which process runs it, and at -6 dB waits for as long as the file `hold` exists.
GATED = """
import os, pathlib, time
from hil.policies.paper.one_round import PriorAware

class Gated(PriorAware):
    def align_many(self, beliefs):
        here = pathlib.Path(__file__).parent
        while beliefs.snr_db[0] == -6 and (here / "hold").exists():
            (here / f"{os.getpid()}.waiting").touch()
            time.sleep(0.02)
        return (yield from super().align_many(beliefs))
"""
COMMAND = ("sweep", "four-locations", "--set", "array.elements=8", "--policies", "gated.py:Gated,top-2")
AXES = ("--snr-db=-12,-6", "--trials", 2 * SPAN, "--out", "out")


def waiting(folder):
    return [int(path.stem) for path in folder.glob("*.waiting")]


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def figures(rows):
    return [(row.snr_db, row.mean_gain, row.mean_gain_ci, row.miss_rate) for row in rows]


def unbroken():
    return figures(small(["prior-aware", "top-2"], [-12, -6], 2 * SPAN).rows)


@pytest.fixture
def gate(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "hold").touch()
    yield tmp_path / "hold"
    (tmp_path / "hold").unlink(missing_ok=True)


def test_a_killed_worker_is_replaced_and_the_workers_change_nothing(tmp_path, gate):
    with started(tmp_path, *COMMAND, *AXES, "--workers", 2) as process:
        os.kill(wait_for(lambda: waiting(tmp_path))[0], signal.SIGKILL)
        gate.unlink()
        finish(process)
    assert figures(read_sweep(tmp_path / "out").rows) == unbroken()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_process_and_resumes_to_the_same_rows(tmp_path, gate, stop, monkeypatch):
    with started(tmp_path, *COMMAND, *AXES, "--workers", 2) as process:
        wait_for(lambda: len(waiting(tmp_path)) == 2 and is_sweep(tmp_path / "out"))
        os.killpg(process.pid, stop)
        _, errors = finish(process, 130 if stop == signal.SIGINT else -stop)
    wait_for(lambda: not any(map(alive, waiting(tmp_path))))
    assert ("hil sweep --resume --out out" in errors) == (stop == signal.SIGINT)
    assert not read_sweep(tmp_path / "out").complete
    gate.unlink()
    monkeypatch.chdir(tmp_path)
    assert figures(run_sweep(out="out", resume=True, workers=1).rows) == unbroken()


def test_resuming_does_only_what_is_left(tmp_path):
    def stop_early(done, total, note):
        if done > 2.5 * SPAN:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small("top-2", trials=4 * SPAN, out=tmp_path / "a", advance=stop_early)
    assert read_sweep(tmp_path / "a").rows[0].trials == 2 * SPAN
    steps = []
    resumed = run_sweep(
        out=tmp_path / "a", resume=True, workers=1, advance=lambda *step: steps.append(step[:2])
    )
    assert steps == [(3 * SPAN, 4 * SPAN), (4 * SPAN, 4 * SPAN)]
    assert resumed.rows == small("top-2", trials=4 * SPAN).rows == read_sweep(tmp_path / "a").rows


@pytest.mark.parametrize("source", ["configured", "estimated"])
def test_more_trials_extend_a_finished_sweep(tmp_path, source):
    small("prior-aware", trials=50, keys={"snr_source": source}, out=tmp_path / "a")
    [extended] = run_sweep(out=tmp_path / "a", resume=True, overrides={"trials": 120}, workers=1).rows
    [whole] = small("prior-aware", trials=120, keys={"snr_source": source}).rows
    assert extended == whole and whole.trials == 120


def test_memory_is_flat_in_the_trials():
    peaks = []
    for trials in (SPAN, 3 * SPAN, 60 * SPAN):
        tracemalloc.start()
        small("top-2", trials=trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 57 * SPAN / 2  # half a byte a trial


def test_an_error_in_a_worker_names_its_line_and_leaves_the_folder_free(hil, tmp_path):
    (tmp_path / "gated.py").write_text(GATED.replace("here = ", "print('noise'); here = 1 / 0 or "))
    done = hil(*COMMAND, *AXES, "--workers", 2, "--json", code=2)
    assert "gated.py, line 7" in done.stderr and "ZeroDivisionError" in done.stderr
    assert not done.stdout and not (tmp_path / "out").exists()


@pytest.mark.usefixtures("forked")
def test_the_split_into_jobs_changes_no_bit():
    keys = {"sweep.policies": ["prior-aware", "bayes", "adaptive"], "snr_db": -10, "trials": 620}
    keys |= {"snr_spread_db": 3, "sweep.window": 200, "waveform.coherent_rounds": False}
    assert run_sweep(overrides=keys, workers=2).rows == run_sweep(overrides=keys, workers=1).rows


def test_sums_beyond_64_bits_are_stored_exactly(tmp_path):
    sweep = small("top-1", keys={"budget": 1 << 20}, out=tmp_path / "a")
    assert sweep.rows[0].pilots == 1 << 20 and run_sweep(out=tmp_path / "a", resume=True).rows == sweep.rows
