"""Moves a store's write-ahead log into its file, from a thread of its own.

SQLite otherwise does it within a commit, which then waits for the disk for longer than a short `period_s`.
"""

import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

_EVERY_S = 2.0


class BackgroundCheckpoints:
    def __init__(self, path: Path, every_s: float = _EVERY_S) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, args=(path, every_s), daemon=True)
        self._thread.start()

    def _work(self, path: Path, every_s: float) -> None:
        while not self._stop.wait(every_s):
            # A full disk is the writer's to report.
            with (
                suppress(sqlite3.Error),
                closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as db,
            ):
                # The log starts afresh only once all of it has moved, so catch up on the latest rows.
                for _ in range(3):
                    db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_EVERY_S)
