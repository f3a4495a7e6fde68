"""Moves a store's write-ahead log into its file, from a thread of its own.

SQLite otherwise does it within a commit, which then waits for the disk for longer than a short `period_s`.
"""

import itertools
import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

_EVERY_S = 2.0
_CATCH_UP_S = (0.023, 0.023, 0.023)
"""The log starts afresh only once all of it has moved, so short checkpoints follow each long one."""


def _commit_mark(db: sqlite3.Connection) -> int:
    """Changes when another connection commits, or starts the log afresh."""
    [(mark,)] = db.execute("PRAGMA data_version")
    return int(mark)


class BackgroundCheckpoints:
    def __init__(self, path: Path, every_s: float = _EVERY_S) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, args=(path, every_s), daemon=True)
        self._thread.start()

    def _work(self, path: Path, every_s: float) -> None:
        # A full disk is the writer's to report.
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as db:
            moved = None
            for pause_s in itertools.cycle((every_s, *_CATCH_UP_S)):
                if self._stop.wait(pause_s):
                    return
                with suppress(sqlite3.Error):
                    # Once all of the log has moved, the next commit starts it afresh. Before SQLite 3.51.3, a
                    # checkpoint that begins just then can corrupt the file, so wait for that commit.
                    # See https://sqlite.org/wal.html#the_wal_reset_bug
                    if _commit_mark(db) != moved:
                        db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                        moved = _commit_mark(db)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_EVERY_S)
