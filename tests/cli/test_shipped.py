"""`hil list` and `hil init`."""

import pytest

from hil import InputError, resolve
from hil.config.loading import shipped
from hil.config.starter import write_starter
from hil.prior.source import open_prior


def test_list_describes_everything_that_ships(hil):
    listed = hil.json("list")
    assert list(listed["pipelines"]) == list(shipped("pipelines"))
    assert list(listed["profiles"]) == list(shipped("firmware_cfg"))
    assert {"prior-aware", "bayes", "adaptive", "hiepm"} <= set(listed["policies"])
    assert all(line for group in listed.values() for line in group.values())


@pytest.mark.parametrize("profile", shipped("firmware_cfg"))
def test_the_files_of_init_stand_alone_and_fit_each_other(tmp_path, profile):
    pipeline, bench, *_ = write_starter(tmp_path, profile)
    setup = resolve(pipeline, backend="soapy", profile=bench)
    assert setup.pipeline.prior.model.startswith(str(tmp_path))
    assert open_prior(setup.pipeline).beams == setup.pipeline.codebook().beams


def test_init_writes_nothing_if_one_file_exists(tmp_path):
    (tmp_path / "profile.yaml").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        write_starter(tmp_path, "usrp-gpio")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("profile.yaml", "mine")]
