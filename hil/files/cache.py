"""Where hil keeps what it can make again: trained models, compiled code and copies of policy classes."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hil"


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Where to write a file or folder of the cache, so that other processes see it whole or not at all."""
    with tempfile.TemporaryDirectory(dir=path.parent) as work:
        yield (draft := Path(work, path.name))
        draft.replace(path)
