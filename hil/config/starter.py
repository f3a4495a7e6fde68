"""The files that `hil init` writes."""

from pathlib import Path

from hil.config.loading import load_profile, shipped
from hil.errors import InputError
from hil.files.atomic import check_free, write_new
from hil.files.spelling import suggest


def write_starter(folder: Path, profile: str) -> list[Path]:
    """The pipeline, the profile, then the files that they name. Writes nothing if any of them exists."""
    profiles = shipped("firmware_cfg")
    if profile not in profiles:
        raise InputError(f"--profile {profile} is not a shipped profile. {suggest(profile, profiles)}")
    street = shipped("pipelines")["street"].with_suffix(".model")
    bench = load_profile(profile)
    named = [street, *map(Path, filter(None, [bench.model, bench.array.file]))]
    sources = {
        folder / "pipeline.yaml": Path(__file__).with_suffix(".yaml"),
        folder / "profile.yaml": profiles[profile],
        **{folder / path.name: path for path in named},
    }
    for path in sources:
        check_free(path)
    for path, source in sources.items():
        write_new(path, source.read_bytes())
    return list(sources)
