"""Reading back the SigMF parts that `hil.store.recording` writes."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from hil.config.section import damage_of
from hil.config.setup import Setup
from hil.errors import InputError
from hil.exact.arrays import Samples
from hil.phy.sync.window import Correction
from hil.store.folder import in_use, locked
from hil.store.kept_beams import find_kept_beams, with_kept_beams
from hil.store.reader import MODEL_FILE, RunStore, is_run, with_model
from hil.store.recording import EXTENSION, FOLDER, seal_parts

# The checksum covers the samples alone, and `json` reads NaN and Infinity, which these bounds refuse.
_Number = Annotated[float, msgspec.Meta(ge=-1e100, le=1e100)]
_FromZero = Annotated[float, msgspec.Meta(ge=0, le=1e100)]


class RecordedRound(msgspec.Struct, frozen=True, rename=lambda name: f"hil:{name}"):
    """One SigMF capture. The fields from `features` to `cut_short` are on a trial's first round only."""

    start: int = msgspec.field(name="core:sample_start")
    trial: int
    sample_count: int
    beams: tuple[int, ...]
    repetitions: tuple[int, ...]
    strongest: int
    features: tuple[_Number, ...] = ()
    snr_db: _Number = 0.0
    decision: int = 0
    gains: tuple[_Number, ...] = ()
    new_drive: bool = True
    elapsed_s: _FromZero | None = None
    accuracy_m: _FromZero | None = None
    time: tuple[_FromZero, _FromZero, Annotated[float, msgspec.Meta(gt=0, le=1e100)]] | None = None
    predicted: tuple[Annotated[int, msgspec.Meta(ge=0, le=1_100_000_000)], ...] = ()
    cut_short: bool = False
    correction: Correction | None = None
    pauses: tuple[int, ...] = ()
    code: Annotated[int, msgspec.Meta(ge=0)] | None = None


RecordedTrial = list[tuple[RecordedRound, Samples]]


@dataclass(frozen=True)
class Recording:
    parts: list[Path]
    """The metadata files, in order."""
    setup: Setup
    size: int
    """Bytes of samples."""
    unscored: frozenset[int] = frozenset()
    """Trials whose run dropped their score after they were recorded, on finding that the lock was lost."""

    def trials(self) -> Iterator[RecordedTrial]:
        for part in self.parts:
            _, checksum, rounds = _read_meta(part)
            data = part.with_suffix(".sigmf-data")
            with data.open("rb") as file:
                if hashlib.file_digest(file, "sha512").hexdigest() != checksum:
                    raise InputError(
                        f"{data} does not match the checksum in {part.name}. Restore it from a copy."
                    )
                for _, group in itertools.groupby(rounds, lambda each: each.trial):
                    trial = []
                    for each in group:
                        file.seek(8 * each.start)
                        trial.append((each, np.frombuffer(file.read(8 * each.sample_count), dtype="<c8")))
                    yield trial


def open_recording(path: str | Path) -> Recording:
    """`path` is a run folder, its `iq` folder, or one part."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the folder of a run made with --record-iq.")
    folder = path.parent if path.is_file() else path / FOLDER if (path / FOLDER).is_dir() else path
    run = folder.absolute().parent
    if folder.name == FOLDER and is_run(run) and not in_use(run):
        with locked(run):
            seal_parts(run)
    parts = [path.with_suffix(".sigmf-meta")] if path.is_file() else sorted(folder.glob("*.sigmf-meta"))
    if not parts or not parts[0].is_file():
        raise InputError(f"{path} holds no finished SigMF recording. Make one with `hil run --record-iq`.")
    setup = _read_meta(parts[0])[0]
    for model in (folder / MODEL_FILE, run / MODEL_FILE):
        if model.is_file():
            setup = setup.model_copy(update={"pipeline": with_model(setup.pipeline, model.absolute())})
            break
    kept = find_kept_beams(setup.pipeline, folder.absolute(), run)
    setup = setup.model_copy(update={"pipeline": with_kept_beams(setup.pipeline, kept)})
    size = sum(part.with_suffix(".sigmf-data").stat().st_size for part in parts)
    if not (folder.name == FOLDER and is_run(run) and setup.pipeline.waveform.scheduled):
        return Recording(parts, setup, size)
    with RunStore(run) as store:
        lost = store.query("SELECT trial FROM trials WHERE NOT locked")
    return Recording(parts, setup, size, frozenset(trial for (trial,) in lost))


def _read_meta(part: Path) -> tuple[Setup, str, list[RecordedRound]]:
    try:
        meta = json.loads(part.read_bytes())
        header = meta["global"]
        declared = {each["name"]: each["version"] for each in header.get("core:extensions", ())}
        if EXTENSION["name"] not in declared:
            raise InputError(f"{part} does not declare the `hil` extension, so it holds no beam schedules.")
        if int(declared["hil"].partition(".")[0]) > 1:
            raise InputError(f"{part} has version {declared['hil']} of the `hil` extension. Upgrade hil.")
        rounds = msgspec.convert(meta["captures"], list[RecordedRound])
        setup = Setup.model_validate(header["hil:setup"])
        if setup.pipeline.waveform.scramble and any(each.code is None for each in rounds):
            raise ValueError("a capture of scrambled pilots has no hil:code")
        return setup, header["core:sha512"], rounds
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, msgspec.MsgspecError) as error:
        raise InputError(f"{part} is damaged ({damage_of(error)}). Restore it from a copy.") from error
