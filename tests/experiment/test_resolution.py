"""Where each resolved key comes from."""

import pytest

from hil import HilWarning, InputError, resolve

POLICY = "from hil.policies.paper.one_round import PriorAware\nclass Mine(PriorAware): pass\n"


def test_overrides_beat_the_pipeline_which_beats_the_profile(tmp_path):
    (tmp_path / "mine.yaml").write_text("waveform: {rate_hz: 2e6, silent_pilots: 64}\n")
    overrides = {"waveform.silent_pilots": 128, "profile.waveform.pilot_backoff_db": 25}
    waveform = resolve(tmp_path / "mine.yaml", profile="usrp-gpio", overrides=overrides).pipeline.waveform
    assert (waveform.silent_pilots, waveform.rate_hz, waveform.pilot_backoff_db) == (128, 2e6, 25)
    assert waveform.sync == "preamble"


def test_a_profiles_model_replaces_only_one_for_another_array():
    street = resolve().pipeline.prior.model
    assert resolve(profile="usrp-digital").pipeline.prior.model.endswith("usrp-digital.model")
    assert resolve(profile="usrp-digital", model=street).pipeline.prior.model == street
    assert resolve(profile="usrp-gpio", overrides={"profile.model": "absent"}).pipeline.prior.model == street


def test_a_profiles_model_of_other_surroundings_is_not_taken_silently():
    with pytest.warns(HilWarning, match="drive.model was trained on drive .* trained on street"):
        assert resolve("drive", profile="usrp-digital").pipeline.prior.model.endswith("usrp-digital.model")


def test_a_dataset_does_not_inherit_the_prior_of_the_street():
    pipeline = resolve(dataset="mine.csv").pipeline
    assert (pipeline.prior.model, pipeline.name, pipeline.notes) == (None, "mine", "")


def test_on_real_radios_a_waypoint_file_sets_the_trials(tmp_path):
    (tmp_path / "route.csv").write_text("x,y,trials\n0,1,3\n2,1,4\n")
    route = {
        "profile.positions.source": "waypoints",
        "profile.positions.waypoints": str(tmp_path / "route.csv"),
    }
    bench = {"backend": "soapy", "profile": "usrp-gpio"}
    assert resolve(**bench, overrides=route).pipeline.trials == 7
    assert resolve(**bench, overrides={**route, "trials": 2}).pipeline.trials == 2
    assert resolve(**bench, virtual=True, overrides=route).pipeline.trials == 1000


def test_a_policy_file_counts_from_the_pipeline_that_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/mine.py").write_text(POLICY)
    (tmp_path / "lab/p.yaml").write_text("policy: mine.py:Mine\npolicy_options: {'mine.py:Mine': {}}\n")
    pipeline = resolve("lab/p.yaml").pipeline
    assert [pipeline.policy] == list(pipeline.policy_options) == ["lab/mine.py:Mine"]


def test_options_for_a_misspelt_policy_are_refused():
    with pytest.raises(InputError, match=r"policy_options.*Did you mean halving"):
        resolve(overrides={"policy_options.halfing.candidates": 4})
