"""How far a sweep has got, and the folder in which that survives."""

import csv
import io
import os
import shutil
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from pydantic import ValidationError

from hil.config.section import damage_of
from hil.config.setup import Setup
from hil.engine.measures import ranking_warning
from hil.engine.statistics import Statistics
from hil.errors import HilWarning, InputError
from hil.experiment.provenance import data_name
from hil.files.spelling import as_text
from hil.link.handshake import changes_between, flatten
from hil.sweep.formatting import flat_rows
from hil.sweep.grid import PREDICTOR, GridPoint, policy_fingerprints
from hil.sweep.kept_models import MODELS_FOLDER, RowModel
from hil.sweep.results import RESULTS_FILE, Sweep, SweepRow, read_versioned
from hil.version import __version__

PROGRESS_FILE = "progress.json"
ROWS_FILE = "rows.csv"
RUNS_FOLDER = "runs"
PROGRESS_VERSION = 2
"""Version 2 keeps the models. A sweep that began as version 1 stays so, and chooses its models as it did."""

_SAVE_EVERY_S = 5.0
_MOST_WARNINGS = 1000  # enough for one on each row, though a user's policy may warn in every trial
_TOO_MANY = f"The sweep gave over {_MOST_WARNINGS} warnings. Later ones are neither shown nor kept."
_FREE_ON_RESUME: Any = {
    "scratch": True,
    "pipeline": {"trials", "name", "notes", "link", "host", "recovery", "policy_classes"},
    "profile": {"host"},
}


class Entry(msgspec.Struct, frozen=True):
    """The first `done` trials of a point."""

    done: int
    tallies: list[Statistics]


class SavedProgress(msgspec.Struct):
    """The content of `progress.json`."""

    setup: dict[str, Any]
    live: bool
    entries: dict[int, Entry] = {}
    fingerprints: dict[int, str] = {}
    """`GridPoint.channels` -> a hash of the data and the models behind those channels. In a live sweep: the
    row -> a hash of its noise recording."""
    bench_snr_db: float | None = None
    """On real radios, the SNR with no back-off."""
    warnings: list[str] = []
    version: int = PROGRESS_VERSION
    policies: dict[str, str] = {}
    """Fingerprints of the code of users' policies, by name."""
    given: RowModel | None = None
    """The model that the setup names."""
    models: dict[str, RowModel] = {}
    """By `Need.key`."""

    @classmethod
    def new(cls, setup: Setup, live: bool) -> "SavedProgress":
        # A key that is unset may still be filled in from a model, so it has to stay unset.
        written = setup.pipeline.model_dump(mode="json", exclude_unset=True)
        return cls(setup.model_dump(mode="json") | {"pipeline": written}, live)


def read_progress(folder: Path) -> tuple[SavedProgress, Setup]:
    path = folder / PROGRESS_FILE
    if not path.is_file():
        raise InputError(f"{folder} holds no sweep to resume: it has no {PROGRESS_FILE}. Drop --resume.")
    progress = read_versioned(path, SavedProgress, PROGRESS_VERSION)
    try:
        return progress, Setup.model_validate(progress.setup)
    except ValidationError as error:
        raise InputError(
            f"{path}: damaged ({damage_of(error)}). Restore it, or run the sweep again."
        ) from None


def continued(folder: Path, setup: Setup, live: bool) -> SavedProgress:
    """The folder's progress, if it was made with this setup. Only the number of trials may have grown."""
    progress, stored = read_progress(folder)
    before, now = (flatten(each.model_dump(mode="json", exclude=_FREE_ON_RESUME)) for each in (stored, setup))
    for keys, each, is_live in ((before, stored, progress.live), (now, setup, live)):
        keys["backend"] = each.backend if is_live else "unset"
        keys["the order of sweep.variants"] = str(list(each.pipeline.sweep.variants))
    if changes := changes_between(before, now):
        raise InputError(
            f"{folder} was swept with other settings: {changes}. Continue it with its own, "
            f"by `hil sweep --resume --out {folder}` alone, or choose another --out."
        )
    if (done := max((entry.done for entry in progress.entries.values()), default=0)) > setup.pipeline.trials:
        raise InputError(f"{folder} already holds {done} trials of a row. Give --trials {done} or more.")
    return msgspec.structs.replace(progress, setup=SavedProgress.new(setup, live).setup)


class Checkpoint:
    """Keeps each row's sums, and saves them every few seconds if it has a folder."""

    def __init__(
        self,
        setup: Setup,
        points: list[GridPoint],
        progress: SavedProgress,
        folder: Path | None,
        allow_changed_policy: bool = False,
    ) -> None:
        self.allow_changed_policy = allow_changed_policy
        self.setup, self.points, self.progress, self.folder = setup, points, progress, folder
        self._saved_at = time.monotonic()
        for number, entry in progress.entries.items():
            if not 0 <= number < len(points) or len(entry.tallies) != len(points[number].cells):
                raise InputError(
                    f"{folder}: {PROGRESS_FILE} does not fit its own setup. Run the sweep again."
                )
        self.check_policies(policy_fingerprints(cell for point in points for cell in point.cells))

    def entry(self, number: int) -> Entry:
        return self.progress.entries.get(number) or Entry(
            0, [Statistics() for _ in self.points[number].cells]
        )

    def enter(self, number: int, entry: Entry) -> None:
        """One assignment, so that Ctrl-C never leaves the sums and their count at odds."""
        self.progress.entries[number] = entry
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self.save()

    def check_fingerprint(self, channels: int, fingerprint: str) -> None:
        if self.progress.fingerprints.setdefault(channels, fingerprint) != fingerprint:
            raise InputError(
                "The dataset or the model is not the one with which this sweep began, or differs between "
                "workers. Restore it, or start a new sweep."
            )

    def check_policies(self, fingerprints: dict[str, str]) -> None:
        for name, code in fingerprints.items():
            if self.progress.policies.get(name, code) != code and self._holds_trials():
                what = name if name.startswith(PREDICTOR) else f"policy {name}"
                if not self.allow_changed_policy:
                    raise InputError(
                        f"The code of the {what} has changed since this sweep began, or differs "
                        "between workers. Restore it, start a new sweep, or go on with "
                        "--resume --allow-changed-policy."
                    )
                self.warn([f"The code of the {what} changed during the sweep."])
            self.progress.policies[name] = code

    def _holds_trials(self) -> bool:
        return bool(self.progress.entries) or (
            self.folder is not None and any(self.folder.glob(f"{RUNS_FOLDER}/*"))
        )

    def warn(self, messages: Iterable[str], *, shown: bool = False) -> None:
        """Show each message once, unless it has been `shown`, and keep it with the results."""
        kept = self.progress.warnings
        for each in messages:
            message = each if len(kept) < _MOST_WARNINGS or each in kept else _TOO_MANY
            if message not in kept:
                kept.append(message)
                if not shown:
                    warnings.warn(message, HilWarning, stacklevel=2)

    def results(self) -> Sweep:
        pipeline, rows = self.setup.pipeline, []
        for number, point in enumerate(self.points):
            for cell, tally in zip(point.cells, self.entry(number).tallies, strict=True):
                if tally.scored:
                    against = {axis: point.cells[at].labels[axis] for axis, at in cell.references.items()}
                    rows.append(
                        SweepRow(
                            **cell.labels,
                            **tally.figures(pipeline.sweep.window, against, cell.pipeline.budget),
                        )
                    )
        complete = all(self.entry(number).done == pipeline.trials for number in range(len(self.points)))
        # Until the end, a row of 0.2.0 may yet become mixed.
        settled = (row for row in rows if complete or row.ranked_by == "mixed")
        self.warn(filter(None, (ranking_warning(row.policy, row.ranked_by, row.dba) for row in settled)))
        return Sweep(
            name=pipeline.name,
            notes=pipeline.notes,
            source=data_name(pipeline),
            backend=self.setup.backend if self.progress.live else "direct",
            virtual=self.setup.virtual,
            complete=complete,
            rows=tuple(rows),
            warnings=tuple(self.progress.warnings),
            setup=self.setup.model_dump(mode="json"),
            hil_version=__version__,
            folder=None if self.folder is None else str(self.folder),
        )

    def save(self) -> None:
        if self.folder is not None:
            sweep = self.results()
            _replace(self.folder / PROGRESS_FILE, msgspec.json.encode(self.progress))
            _replace(self.folder / RESULTS_FILE, msgspec.json.format(msgspec.json.encode(sweep), indent=1))
            _replace(self.folder / ROWS_FILE, _as_csv(sweep.rows).encode())
        self._saved_at = time.monotonic()

    def discard(self) -> None:
        """Remove what `save` wrote if no trial was run, so that a corrected command can use the folder."""
        if self.folder is not None and not self._holds_trials():
            for name in (PROGRESS_FILE, RESULTS_FILE, ROWS_FILE):
                (self.folder / name).unlink(missing_ok=True)
            discard_models(self.folder)
            with suppress(OSError):
                (self.folder / RUNS_FOLDER).rmdir()


def discard_models(folder: Path) -> None:
    shutil.rmtree(folder / MODELS_FOLDER, ignore_errors=True)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _as_csv(rows: Iterable[SweepRow]) -> str:
    names, lines = flat_rows(rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, names)
    writer.writeheader()
    for line in lines:
        writer.writerow(
            {name: as_text(each) if isinstance(each, str) else each for name, each in line.items()}
        )
    return text.getvalue()
