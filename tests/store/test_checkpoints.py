import queue
import sqlite3
import time
from contextlib import closing

from hil.store.checkpoints import BackgroundCheckpoints


def test_rows_reach_the_file_without_the_writer_moving_them(tmp_path):
    path = tmp_path / "run.sqlite"
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; CREATE TABLE t (x);")
        db.execute("INSERT INTO t VALUES ('a stored trial')")
        assert path.stat().st_size <= 4096
        with closing(BackgroundCheckpoints(path, 0.01)):
            deadline = time.monotonic() + 30
            while path.stat().st_size <= 4096 and time.monotonic() < deadline:
                time.sleep(0.01)
        assert path.stat().st_size > 4096


def test_no_checkpoint_begins_while_a_commit_could_start_the_log_afresh(tmp_path, monkeypatch):
    path, statements, connect = tmp_path / "run.sqlite", queue.Queue(), sqlite3.connect

    def traced(*arguments, **options):
        other = connect(*arguments, **options)
        other.set_trace_callback(statements.put)
        return other

    def checkpoints_among(count):
        return sum("wal_checkpoint" in statements.get(timeout=30) for _ in range(count))

    with closing(connect(path, isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; CREATE TABLE t (x);")
        monkeypatch.setattr(sqlite3, "connect", traced)
        with closing(BackgroundCheckpoints(path, 0.001)):
            assert checkpoints_among(8) == 1
            db.execute("INSERT INTO t VALUES ('a stored trial')")
            # The thread may see the log start afresh before it sees the commit.
            assert checkpoints_among(statements.qsize() + 12) in (1, 2)
            assert checkpoints_among(4) == 0
