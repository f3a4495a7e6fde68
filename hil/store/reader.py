"""Reading a run's SQLite store. `hil.store.writer` writes it."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.section import damage_of
from hil.config.setup import Setup
from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.store.folder import in_use
from hil.store.kept_beams import with_kept_beams
from hil.store.records import Detail, Launch, TrialRecord

VERSION = 3
"""Each version has more columns. Those that a store lacks read as NULL, and resuming adds them.

An earlier release must refuse version 3: it would add trials that it ranks otherwise, and report the mixture.
"""
STORE_FILE = "run.sqlite"
MODEL_FILE = "prior.model"
COLUMNS = ", ".join(TrialRecord._fields)

_PAGE = 1000


def is_run(folder: Path) -> bool:
    return (folder / STORE_FILE).is_file()


def missing_columns(db: sqlite3.Connection) -> list[str]:
    present = {name for _, name, *_ in db.execute("PRAGMA main.table_info(trials)")}
    return [name for name in TrialRecord._fields if name not in present]


def with_model(pipeline: Pipeline, model: str | Path) -> Pipeline:
    """The pipeline with its model at another place, such as the run's own copy.

    A table or a predictor with no model beside it stays so.
    """
    if (pipeline.prior.table or pipeline.prior.predictor) and not pipeline.prior.model:
        return pipeline
    return pipeline.model_copy(update={"prior": pipeline.prior.model_copy(update={"model": str(model)})})


class RunStore:
    """A run, finished or not, opened for reading. Use it as a context manager."""

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder)
        self.folder = folder.parent if folder.name == STORE_FILE else folder
        if not is_run(self.folder):
            problem = f"it has no {STORE_FILE}" if folder.exists() else "there is no such folder"
            raise InputError(f"{folder} is not a run: {problem}. Give a folder that `hil run` wrote.")
        with self._reading():
            self._db = sqlite3.connect(f"{(self.folder / STORE_FILE).absolute().as_uri()}?mode=ro", uri=True)
        try:
            self.setup = self._read_setup()
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    @property
    def portable_setup(self) -> Setup:
        """The setup with the run's own copy of the model, which is there wherever the folder is moved."""
        pipeline = with_model(self.setup.pipeline, self.folder.absolute() / MODEL_FILE)
        return self.setup.model_copy(update={"pipeline": pipeline})

    def _read_setup(self) -> Setup:
        [(version,)] = self.query("PRAGMA user_version")
        if version > VERSION:
            raise InputError(
                f"{self.folder} has store version {version}, and this hil reads up to {VERSION}. Upgrade hil."
            )
        with self._reading():
            if missing := missing_columns(self._db):
                empty = ", ".join(f"NULL AS {name}" for name in missing)
                self._db.execute(f"CREATE TEMP VIEW trials AS SELECT *, {empty} FROM main.trials")
            setup = Setup.model_validate_json(self.fact("setup"))
        return setup.model_copy(update={"pipeline": with_kept_beams(setup.pipeline, self.folder.absolute())})

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise InputError(
                f"{self.folder / STORE_FILE} cannot be read ({damage_of(error)}). Restore it from a copy."
            ) from error

    def query(self, sql: str, *parameters: Any) -> list[Any]:
        """Any SELECT over the table `trials`, whose columns are those of `TrialRecord`."""
        with self._reading():
            return self._db.execute(sql, parameters).fetchall()

    def fact(self, key: str) -> str:
        found = self.query("SELECT value FROM facts WHERE key = ?", key)
        return str(found[0][0]) if found else ""

    def __len__(self) -> int:
        return int(self.query("SELECT count(*) FROM trials")[0][0])

    def sittings(self) -> list[Launch]:
        records = self.query("SELECT record FROM sittings ORDER BY rowid")
        with self._reading():
            launches = [msgspec.json.decode(record, type=Launch) for (record,) in records]
        for launch in launches:
            if launch.status == "running" and not (launch is launches[-1] and in_use(self.folder)):
                launch.status = "killed"
        return launches

    def scan(self, columns: str, start: int = 0) -> Iterator[list[Any]]:
        """Pages of (trial, *columns) in order. No read stays open, so a live run is never held up."""
        sql = f"SELECT trial, {columns} FROM trials WHERE trial >= ? ORDER BY trial LIMIT {_PAGE}"
        while page := self.query(sql, start):
            yield page
            start = page[-1][0] + 1

    def rows(self) -> Iterator[TrialRecord]:
        return (TrialRecord(*values[1:]) for page in self.scan(COLUMNS) for values in page)

    def trials(self, start: int = 0) -> Iterator[tuple[TrialRecord, Detail]]:
        """Each trial from `start` on, with its prior, schedules and measurements."""
        decoder = msgspec.msgpack.Decoder(Detail)
        for page in self.scan(f"{COLUMNS}, detail", start):
            for values in page:
                with self._reading():
                    detail = decoder.decode(values[-1])
                yield TrialRecord(*values[1:-1]), detail

    def trial(self, number: int) -> tuple[TrialRecord, Detail] | None:
        """One trial, if the run holds it."""
        for values in self.query(f"SELECT {COLUMNS}, detail FROM trials WHERE trial = ?", number):
            with self._reading():
                return TrialRecord(*values[:-1]), msgspec.msgpack.decode(values[-1], type=Detail)
        return None

    def columns(self, names: Sequence[str]) -> dict[str, Floats]:
        """Numeric columns of every trial, with NaN where a value is unknown."""
        pages = [np.array(page, dtype=np.float64) for page in self.scan(", ".join(names))]
        table = np.concatenate(pages) if pages else np.empty((0, len(names) + 1))
        return {name: table[:, index + 1] for index, name in enumerate(names)}
