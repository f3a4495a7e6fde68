"""`hil.shipped` and `hil.init`: what comes with hil, and files of your own to start from."""

from pathlib import Path
from typing import Any

from hil.config import loading
from hil.config.starter import write_starter
from hil.experiment.in_memory import PathLike, as_path
from hil.files.display import Tabular
from hil.policies.registry import known_policies


class Catalogue(Tabular, dict[str, dict[str, str]]):
    """Under `pipelines`, `profiles` and `policies`, a line about each by its name."""

    def _records(self) -> list[dict[str, Any]]:
        groups = self.items()
        return [{"kind": kind, "name": name, "notes": each[name]} for kind, each in groups for name in each]


def shipped() -> Catalogue:
    """The shipped pipelines and profiles, and the known policies, as `hil list` shows them."""
    groups = {
        "pipelines": {name: loading.load_pipeline(name).notes for name in loading.shipped("pipelines")},
        "profiles": {name: loading.load_profile(name).notes for name in loading.shipped("firmware_cfg")},
        "policies": known_policies(),
    }
    return Catalogue(
        (kind, {name: notes.strip().partition("\n")[0] for name, notes in entries.items()})
        for kind, entries in groups.items()
    )


def init(folder: PathLike = ".", profile: str = "usrp-gpio") -> list[Path]:
    """Write a commented pipeline.yaml and profile.yaml to edit, as `hil init` does, and return the files."""
    return write_starter(as_path(folder), profile)
