import shutil
from pathlib import Path

import pytest

from hil.config.loading import shipped
from tests.release import usage
from tests.release.releases import RELEASES


@pytest.fixture(params=RELEASES, ids=repr)
def release(request):
    return request.param


@pytest.fixture
def lab(release, tmp_path, monkeypatch):
    """Work in a copy of what the release stored, with the user's package installed.

    The runs have been moved here. A sweep keeps no copy of its model, so it is told where that now is.
    """
    shutil.copytree(release.fixtures, tmp_path, dirs_exist_ok=True)
    pipelines = Path(shipped("pipelines")["street"]).parent
    for path in tmp_path.glob("*-sweep/*.json"):
        text = path.read_text().replace(usage.WORK, str(tmp_path))
        path.write_text(text.replace(usage.SHIPPED, str(pipelines)))
    usage.install_my_lab(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path
