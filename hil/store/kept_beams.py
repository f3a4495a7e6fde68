"""A run's own copy of the codebooks and patterns that its arrays name, which keeps its folder complete."""

from pathlib import Path

from hil.config.array import ENDS, ArraySettings
from hil.config.pipeline import Pipeline
from hil.errors import InputError

KEPT_FILES: dict[str, str] = {end: f"{end}.npz" for end in ENDS}


def keep_beams(pipeline: Pipeline, folder: Path) -> None:
    for end, array in _with_files(pipeline).items():
        (folder / KEPT_FILES[end]).unlink(missing_ok=True)  # left by a start that was killed
        array.beam_data().save(folder / KEPT_FILES[end])


def with_kept_beams(pipeline: Pipeline, folder: Path) -> Pipeline:
    """The pipeline with the copies in that folder in place of its files."""
    kept = {end: array.with_file(folder / KEPT_FILES[end]) for end, array in _with_files(pipeline).items()}
    return pipeline.model_copy(update=kept) if kept else pipeline


def find_kept_beams(pipeline: Pipeline, *folders: Path) -> Path:
    """The first of these folders that has the copies which the pipeline needs."""
    names = [KEPT_FILES[end] for end in _with_files(pipeline)]
    for folder in folders:
        if all((folder / name).is_file() for name in names):
            return folder
    raise InputError(
        f"This run had beams of its own. Copy {' and '.join(names)} from its folder to {folders[0]}."
    )


def with_same_beams(pipeline: Pipeline, stored: Pipeline) -> Pipeline:
    """The pipeline with the copies of a stored run, if its own files still hold what they hold."""
    kept, same = _with_files(stored), {}
    for end, array in _with_files(pipeline).items():
        if end in kept and (copy := kept[end].file):
            if array.beam_data().fingerprint != kept[end].beam_data().fingerprint:
                raise InputError(
                    f"{array.file} does not hold the beams that this run began with. Go on with the run's "
                    f"own copy, by `--resume --out {Path(copy).parent}` alone, or start a new run."
                )
            same[end] = array.with_file(copy)
    return pipeline.model_copy(update=same)


def _with_files(pipeline: Pipeline) -> dict[str, ArraySettings]:
    return {end: array for end in ENDS if (array := getattr(pipeline, end)) and array.file}
