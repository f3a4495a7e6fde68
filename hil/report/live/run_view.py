"""What the live page is told of a run. It all comes from the store, which is opened for each answer alone."""

import threading
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hil.datasets import geo
from hil.engine.delivery import MOST_UNKNOWN
from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.report.live.history import MOST_SAMPLED, History, among, sample_of
from hil.report.live.roles import role_states
from hil.report.live.server import Query, View
from hil.report.live.trial import trial_answer
from hil.report.sources import platform_of
from hil.store.folder import in_use
from hil.store.reader import RunStore, is_run
from hil.store.records import STAGES, latest_noise
from hil.store.scoring_notes import scoring_notes, sweeps_likely_beams

_RECENT = 20
_COUNTED_AT_ONCE = {"first": 8192, "live": 16_384, "ended": 65_536}
"""Trials added to the sums for one answer: few before the page has opened, or beside a live run."""
_FIRST_SAMPLED = 500
"""For the first picture of a long run, since each trial of a sample is a read from the disk."""


def run_view(folder: Path) -> View:
    """The folder may still be waiting for its run."""
    run = _WatchedRun(folder)
    return View("run.js", {"state": run.state, "history": run.history, "trial": run.trial})


class _WatchedRun:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._history = History()
        self._last_counted: list[Any] = []

    def state(self, _: Query) -> dict[str, Any]:
        if not is_run(self._folder):
            return {"folder": _text(self._folder), "status": "starting", "trials": None}
        with RunStore(self._folder) as store:
            pipeline, launches, trials = store.setup.pipeline, store.sittings(), _stored(store)
            recent = store.query(
                "SELECT time_s, failure NOT NULL, locked = 0 FROM trials WHERE trial >= ? ORDER BY trial",
                trials - _RECENT,
            )
            scoring = store.fact("scoring")
        status = launches[-1].status if launches else "starting" if in_use(self._folder) else "killed"
        noise = latest_noise(launches)
        deadlines = next((launch.deadlines for launch in reversed(launches) if launch.deadlines), None)
        quiet_s = time.time() - recent[-1][0] if recent and recent[-1][0] else None
        return {
            "folder": _text(self._folder),
            "name": pipeline.name,
            "policy": pipeline.policy,
            "platform": platform_of(store.setup.backend, store.setup.virtual),
            "snr_db": pipeline.snr_db,
            "budget": pipeline.budget,
            "scoring": scoring,
            "scoring_notes": scoring_notes(pipeline, scoring),
            "gain_is_upper_bound": scoring == "reference" and sweeps_likely_beams(pipeline),
            "most_unknown": MOST_UNKNOWN,
            "status": status,
            "message": launches[-1].message if launches else "",
            "trials": trials,
            "planned": pipeline.trials,
            "recent": {
                "trials": len(recent),
                "failed": sum(failed for _, failed, _ in recent),
                "unlocked": sum(bool(unlocked) for _, _, unlocked in recent),
            },
            "roles": role_states(launches, quiet_s),
            "faults": sum((Counter(launch.faults) for launch in launches), Counter()),
            "noise": noise and asdict(noise),
            "deadlines": deadlines and asdict(deadlines),
            "warnings": list(dict.fromkeys(text for launch in launches for text in launch.warnings)),
        }

    def history(self, query: Query) -> dict[str, Any]:
        """Of the trials from `start` up to `stop`, or of all."""
        with self._lock, RunStore(self._folder) as store:
            opening = not self._history.counted
            trials, history = _stored(store), self._counted_on(store)
            sampled = _FIRST_SAMPLED if opening and history.counted < trials else MOST_SAMPLED
            stop = min(_number(query, "stop", trials), trials)
            bins = history.bins(store, min(_number(query, "start", 0), stop), stop, trials, sampled)
            return {
                "trials": trials,
                "counted": history.counted,
                "failures": dict(history.failures),
                "latest_failed": history.latest_failed,
                **bins,
                **_sample(store, bins["start"], bins["stop"], sampled),
            }

    def trial(self, query: Query) -> dict[str, Any]:
        number = _number(query, "number", 0)
        with RunStore(self._folder) as store:
            found = store.trial(number)
            if found is None:
                raise InputError(f"There is no trial {number:,}: the run holds {_stored(store):,}, from 0.")
            row, detail = found
            [place], _ = _on_map(store, _table([(row.x, row.y, row.geographic)], 3))
            if not _has_positions(store):
                row = row._replace(x=None, y=None)
        return trial_answer(store.portable_setup, row, detail) | {"place": place}

    def _counted_on(self, store: RunStore) -> History:
        def last_counted() -> list[Any]:
            return store.query("SELECT time_s, digest FROM trials WHERE trial = ?", self._history.counted - 1)

        if last_counted() != self._last_counted:  # another run has taken the folder's name
            self._history = History()
        live = in_use(self._folder)
        pace = "first" if not self._history.counted else "live" if live else "ended"
        self._history.count(store, _stored(store), _COUNTED_AT_ONCE[pace], live=live)
        self._last_counted = last_counted()
        return self._history


def _stored(store: RunStore) -> int:
    """Trials are stored in order, from 0. Counting them would read the whole file."""
    [(last,)] = store.query("SELECT max(trial) FROM main.trials")
    return 0 if last is None else int(last) + 1


def _sample(store: RunStore, start: int, stop: int, most: int) -> dict[str, Any]:
    """The map and the percentiles of latency, which need single trials."""
    where, trials = among(sample_of(start, stop, most))
    columns = ["x", "y", "geographic", "trial", "beam", "gain", *(f"{stage}_ms" for stage in STAGES)]
    table = _table(
        store.query(f"SELECT {', '.join(columns)} FROM trials WHERE {where}", trials), len(columns)
    )
    places, geographic = _on_map(store, table)
    located = ~np.isnan(places[:, 0])
    stages = table[:, 6:][~np.isnan(table[:, 6:]).any(axis=1)]
    times = np.column_stack([stages, stages.sum(axis=1)])
    percentiles = np.percentile(times, [50, 99], axis=0).T if len(times) else np.empty((0, 2))
    return {
        "sampled": len(table),
        "map": {
            "geographic": geographic,
            "places": places[located].round(3),
            "trial": table[located, 3].astype(np.int64),
            "beam": table[located, 4],
            "gain": table[located, 5].round(4),
        },
        "latency_ms": dict(zip((*STAGES, "whole"), percentiles, strict=False)),
    }


def _on_map(store: RunStore, table: Floats) -> tuple[Floats, bool]:
    """Rows that begin with x, y and `geographic`, in metres, and whether they count from a point on Earth.

    A row that has no position, or one of another kind than the run's first, gets NaN.
    """
    places = table[:, :2].copy()
    known = np.isfinite(places).all(axis=1)
    if not (known.any() and _has_positions(store)):
        return np.full_like(places, np.nan), False
    sql = "SELECT x, y, geographic FROM trials WHERE x NOT NULL AND y NOT NULL ORDER BY trial LIMIT 1"
    [(*origin, geographic)] = store.query(sql)
    places[~known | (table[:, 2] != geographic)] = np.nan
    return geo.to_metres(places, origin) if geographic else places, bool(geographic)


def _has_positions(store: RunStore) -> bool:
    """Data with no positions, and a bench that was given none, put every trial at 0, 0."""
    where, trials = among(sample_of(0, _stored(store)))
    return bool(store.query(f"SELECT 1 FROM trials WHERE {where} AND (x != 0 OR y != 0) LIMIT 1", trials))


def _table(rows: list[Any], columns: int) -> Floats:
    return np.array(rows, dtype=np.float64).reshape(-1, columns)


def _number(query: Query, key: str, default: int) -> int:
    text = query.get(key, str(default))
    if not (text.isascii() and text.isdecimal() and len(text) < 16):
        raise InputError(f"The {key} must be that of a trial: a whole number from 0.")
    return int(text)


def _text(path: Path) -> str:
    return str(path).encode(errors="replace").decode()
