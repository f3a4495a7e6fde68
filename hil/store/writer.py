"""Writing a run: its folder, and a row for each trial as it finishes."""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec
import yaml

from hil.config.policy_files import with_policy_files
from hil.config.setup import Setup
from hil.errors import RunError
from hil.store.checkpoints import BackgroundCheckpoints
from hil.store.kept_beams import KEPT_FILES, keep_beams, with_kept_beams
from hil.store.reader import COLUMNS, MODEL_FILE, STORE_FILE, VERSION, missing_columns
from hil.store.records import Detail, Launch, TrialRecord

_RESERVE_FILE = ".reserve"
_RESERVE_BYTES = 1 << 18
_READER_WAIT_S = 0.5
_INSERT = f"INSERT INTO trials ({COLUMNS}, detail) VALUES ({', '.join('?' * (len(TrialRecord._fields) + 1))})"
_UNSCORE = (
    "UPDATE trials SET locked = 0, gain = NULL, miss = NULL, best_beam = NULL, best_probed = NULL, "
    "best_rank = NULL, dba = NULL, "
    # Without the lock a reference sweep gives no SNR, whereas the simulated channel still does.
    "spectral_efficiency = CASE WHEN reference IS NULL THEN spectral_efficiency END, "
    "availability = CASE WHEN reference IS NULL THEN availability END, "
    "detail = ? WHERE trial = ? AND failure IS NULL"
)
_SCHEMA = f"""
PRAGMA user_version = {VERSION};
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sittings (record TEXT NOT NULL);
CREATE TABLE trials (trial INTEGER PRIMARY KEY, {", ".join(TrialRecord._fields[1:])}, detail BLOB NOT NULL);
"""


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Name the run and the remedy when the disk refuses a write."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise _refused(folder, error) from error


def _refused(folder: Path, error: Exception) -> RunError:
    return RunError(
        f"Cannot write to {folder}: {getattr(error, 'strerror', None) or error}. If the disk is full, "
        "free some space and continue with --resume; the stored trials are safe."
    )


def create_run(folder: Path, setup: Setup, facts: Mapping[str, str]) -> None:
    """Fill an empty folder. The store gets its name last, so that a run either exists or does not."""
    draft = folder / f"{STORE_FILE}.new"
    try:
        with writing(folder):
            if setup.pipeline.prior.model:
                shutil.copyfile(setup.pipeline.prior.model, folder / MODEL_FILE)
            keep_beams(setup.pipeline, folder)
            with closing(sqlite3.connect(draft)) as db, db:
                db.executescript(_SCHEMA)
                db.executemany("INSERT INTO facts VALUES (?, ?)", [("setup", _json(setup)), *facts.items()])
            draft.rename(folder / STORE_FILE)
    except BaseException:
        draft.unlink(missing_ok=True)
        for name in (MODEL_FILE, *KEPT_FILES.values()):
            (folder / name).unlink(missing_ok=True)
        raise


def _json(setup: Setup) -> str:
    return setup.model_dump_json(exclude={"scratch"})


class RunWriter:
    """One launch of a run. The caller holds the folder's lock."""

    def __init__(self, folder: Path, setup: Setup, launch: Launch) -> None:
        self._folder = folder
        self._launch = launch
        self._encoder = msgspec.msgpack.Encoder()
        self._store_times: list[tuple[float, int]] = []
        with writing(folder):
            # Freed when the run ends, so that even a full disk has room to record how it ended.
            (folder / _RESERVE_FILE).write_bytes(os.urandom(_RESERVE_BYTES))
            self._write_readable(setup)
            self._db = sqlite3.connect(folder / STORE_FILE, isolation_level=None)
            # A commit reaches the kernel at once, so it survives a kill, but does not wait for the disk.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            for name in missing_columns(self._db):
                self._db.execute(f"ALTER TABLE trials ADD COLUMN {name}")
            self._db.execute(f"PRAGMA user_version = {VERSION}")
            self._db.execute("UPDATE facts SET value = ? WHERE key = 'setup'", (_json(setup),))
            self._number = self._db.execute("INSERT INTO sittings VALUES (?)", self._record()).lastrowid
            self._checkpoints = None
            if setup.pipeline.period_s and setup.backend != "sim" and not setup.virtual:
                # At 64 MB of log, the writer still does it.
                self._db.execute("PRAGMA wal_autocheckpoint = 16384")
                self._checkpoints = BackgroundCheckpoints((folder / STORE_FILE).absolute())

    def _write_readable(self, setup: Setup) -> None:
        """Copies for people; `hil run pipeline.yaml` repeats the run."""
        pipeline = with_policy_files(with_kept_beams(setup.pipeline, Path()), os.path.abspath).model_dump(
            mode="json"
        )
        if setup.pipeline.prior.model:
            pipeline["prior"]["model"] = MODEL_FILE
        files = {"pipeline.yaml": pipeline, "versions.yaml": self._launch.versions}
        if setup.profile:
            files["profile.yaml"] = setup.profile.model_dump(mode="json")
        for name, content in files.items():
            draft = self._folder / f".{name}"
            draft.write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), encoding="utf-8")
            draft.replace(self._folder / name)

    def _record(self) -> tuple[str]:
        return (msgspec.json.encode(self._launch, order="sorted").decode(),)

    def set_fact(self, key: str, value: str) -> None:
        with writing(self._folder):
            self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (key, value))

    def add(self, row: TrialRecord, detail: Detail, lost: range = range(0)) -> None:
        """`lost` are trials up to this one that turn out not to have been locked, and lose their scores."""
        started = time.perf_counter()
        values = (*row, self._encoder.encode(detail))
        try:
            if lost:
                with self._db:
                    self._db.execute("BEGIN")
                    self._db.execute(_INSERT, values)
                    self._unscore(lost)
            else:
                self._db.execute(_INSERT, values)
        except (sqlite3.Error, OSError) as error:
            raise _refused(self._folder, error) from error
        self._store_times.append(((row.store_ms or 0.0) + 1e3 * (time.perf_counter() - started), row.trial))

    def unscore(self, lost: range) -> None:
        with writing(self._folder), self._db:
            self._db.execute("BEGIN")
            self._unscore(lost)

    def _unscore(self, lost: range) -> None:
        for trial in lost:
            [(stored,)] = self._db.execute("SELECT detail FROM trials WHERE trial = ?", (trial,))
            detail = msgspec.structs.replace(msgspec.msgpack.decode(stored, type=Detail), gains=b"")
            self._db.execute(_UNSCORE, (self._encoder.encode(detail), trial))

    def save_launch(self) -> None:
        """Also fills in `store_ms` of the latest rows, which is known only after a row is written."""
        with writing(self._folder), self._db:
            self._db.execute("BEGIN")
            self._db.executemany("UPDATE trials SET store_ms = ? WHERE trial = ?", self._store_times)
            self._db.execute(
                "UPDATE sittings SET record = ? WHERE rowid = ?", (*self._record(), self._number)
            )
        self._store_times.clear()

    def free_reserve(self) -> None:
        if self._checkpoints:  # they would take the room
            self._checkpoints.close()
        (self._folder / _RESERVE_FILE).unlink(missing_ok=True)

    def close(self) -> None:
        if self._checkpoints:
            self._checkpoints.close()
        # One plain file can be copied alone and read from read-only media. A reader or a full disk may
        # prevent it; the log then stays beside the store, which is as readable.
        with closing(self._db), suppress(sqlite3.Error):
            # This pragma fails at once while the store is being read, as a live page does every second.
            deadline = time.monotonic() + _READER_WAIT_S
            while time.monotonic() < deadline:
                with suppress(sqlite3.OperationalError):
                    self._db.executescript("PRAGMA busy_timeout = 100; PRAGMA journal_mode = DELETE;")
                    return
                time.sleep(0.02)
