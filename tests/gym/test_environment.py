import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import hil
from hil.errors import InputError
from hil.gym import ENV_ID, as_policy
from hil.radio.world import open_world

SHORT_DRIVES = {"scenario.speed_kmh": 100, "period_s": 0.1}
MOVING = SHORT_DRIVES | {"scenario.motion": True, "waveform.sync": "beacon"}


def mixed(seen):
    """Follows from every number of the observation, so that any difference in one changes the score."""
    mark = int(np.abs(seen * np.arange(1, len(seen) + 1)).sum(dtype=float) * 1000)
    return mark % 8 + 8 * (mark % 5 > 0)


def mixed_continuous(seen):
    return np.append(np.sin(mixed(seen) + np.arange(8) + seen[16:24]), 0.5 - (mixed(seen) > 7))


def play(envs, agent, trials, seed=0):
    """The info of the first so many trials, by name and in their order."""
    found, (seen, _) = {}, envs.reset(seed=seed)
    while len(found) < trials:
        seen, rewards, _, _, info = envs.step(np.array([agent(each) for each in seen]))
        assert seen in envs.observation_space
        for part in (info, info.get("final_info", {})):
            for row in np.flatnonzero(part.get("_trial", [])):
                if (trial := part["trial"][row]) < trials:
                    assert trial not in found
                    found[trial] = {name: part[name][row] for name in part if "_" not in name}
                    found[trial]["reward"] = rewards[row]
    return {name: np.array([found[trial][name] for trial in range(trials)]) for name in found[0]}


def swept(policy, out, pipeline="street", **keys):
    [row] = hil.sweep(pipeline, out, policies=[policy], snr_db=-8, workers=1, **keys).rows
    return row


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "actions": "continuous",
            "features": True,
            "pipeline": "drive",
            "episode": "drive",
            "overrides": SHORT_DRIVES,
        },
    ],
)
def test_it_passes_gymnasiums_checker(settings):
    check_env(gymnasium.make(ENV_ID, scenes="test", **settings).unwrapped)


@pytest.mark.parametrize("feedback", ["averages", "index"])
def test_a_fixed_action_is_the_shipped_top_4(feedback, tmp_path):
    keys = {"overrides": {"feedback": feedback}}
    envs = gymnasium.make_vec(ENV_ID, 64, snr_db=-8, scenes="test", step="decision", **keys)
    played = play(envs, lambda _: 8 + 3, 1200, seed=3)
    row = swept("top-4", tmp_path / "s", trials=1200, seed=3, **keys)
    assert played["reward"].mean() == pytest.approx(row.mean_gain, abs=1e-7)
    assert set(played["pilots"]) == {256}


@pytest.mark.filterwarnings("ignore:waveform.sync is beacon")
@pytest.mark.parametrize(
    ("pipeline", "overrides", "settings"),
    [
        ("street", {"snr_spread_db": 3}, {"rounds": 3, "features": True}),
        ("street", {"feedback": "rsrp", "waveform.subcarriers": 2}, {"autoreset_mode": "SameStep"}),
        ("street", {"feedback": "index"}, {"actions": "continuous"}),
        ("street", {"waveform.coherent_rounds": False}, {"actions": "continuous"}),
        ("street", {"period_s": 0.007}, {"rounds": 4, "reward": "rate"}),
        ("drive", SHORT_DRIVES, {"episode": "drive", "step": "decision"}),
        ("drive", MOVING, {"episode": "drive", "reward": "rate"}),
    ],
)
def test_an_agent_scores_in_a_sweep_as_in_the_environment(pipeline, overrides, settings, tmp_path):
    keys, trials = {"pipeline": pipeline, "overrides": overrides}, 120
    envs = gymnasium.make_vec(
        ENV_ID, 4 if pipeline == "drive" else 16, snr_db=-8, scenes="test", **keys, **settings
    )
    agent = mixed_continuous if "actions" in settings else mixed
    played = play(envs, agent, trials)
    row = swept(as_policy(agent, envs), tmp_path / "s", trials=trials, **keys)
    assert played["gain"].mean() == pytest.approx(row.mean_gain, abs=1e-7)
    assert (played["rounds"].mean(), played["pilots"].mean()) == pytest.approx((row.rounds, row.pilots))
    wanted = row.spectral_efficiency if "reward" in settings else row.mean_gain
    assert played["reward"].mean() == pytest.approx(wanted, abs=1e-6)
    assert pipeline != "drive" or row.drives > 4
    if "rounds" in settings:  # only two rounds fit the period
        assert played["rounds"].max() == (2 if "period_s" in overrides else 3)


def test_a_users_predictor_ranks_the_candidates(tmp_path):
    def predictor(features):
        weights = 1 / (1 + np.abs(np.arange(64) - 20.25 - 0 * features[:, :1]))
        return weights / weights.sum(axis=1, keepdims=True)

    envs = gymnasium.make_vec(ENV_ID, 8, snr_db=-8, scenes="test", predictor=predictor)
    assert (envs.reset()[0][:, 32:35] * 64).tolist() == [[20, 21, 19]] * 8
    row = swept(as_policy(mixed, envs), tmp_path / "s", trials=40, predictor=predictor)
    assert play(envs, mixed, 40)["gain"].mean() == pytest.approx(row.mean_gain, abs=1e-7)


def test_the_single_form_plays_the_trials_of_the_vector_form_and_the_seed_chooses_them():
    envs = gymnasium.make_vec(ENV_ID, 5, scenes="test")
    env, gains = gymnasium.make(ENV_ID, scenes="test"), []
    for trial in range(30):
        (seen, _), ended = env.reset(seed=None if trial else 7), False
        while not ended:
            seen, reward, ended, _, info = env.step(mixed(seen))
            assert ended or (reward, info) == (0, {})
        gains.append(reward)
    assert play(envs, mixed, 30, seed=8)["gain"].tolist() != gains
    assert play(envs, mixed, 30, seed=7)["gain"].tolist() == gains
    with pytest.raises(ResetNeeded):
        env.step(0)


def test_it_draws_from_training_scenes_unless_told_otherwise():
    def gains_of(scenes):
        world = open_world(hil.resolve(overrides={"scenario.scenes": scenes}).pipeline)
        return world.gains(world.draw(np.arange(20)).samples)

    envs = gymnasium.make_vec(ENV_ID, 20, overrides={"scenario.scenes": "test"})
    played = play(envs, lambda _: 1, 20)
    assert played["gain"].tolist() == gains_of("training")[np.arange(20), played["beam"]].tolist()
    assert played["gain"].tolist() != gains_of("test")[np.arange(20), played["beam"]].tolist()


def test_an_episode_is_a_whole_drive_in_which_the_last_beam_stays_a_candidate():
    steps = open_world(hil.resolve("drive", overrides=SHORT_DRIVES).pipeline).draw(np.arange(100)).steps
    env = gymnasium.make(ENV_ID, pipeline="drive", scenes="test", episode="drive", overrides=SHORT_DRIVES)
    seen, _ = env.reset()
    assert not seen[40:48].any()
    (seen, _, ended, _, first), count = env.step(7), 1
    while not ended:
        seen, _, ended, _, info = env.step(seen[40:48].argmax())
        assert info["beam"] == first["beam"]
        count += 1
    assert count == np.flatnonzero(steps == 0)[1]
    assert not env.reset()[0][40:48].any()


def test_observations_tell_nothing_of_a_channel_until_it_is_probed():
    turned = {"scenario.change": {"at_trial": 0}}
    pair = [gymnasium.make_vec(ENV_ID, 8, scenes="test", overrides=each) for each in ({}, turned)]
    assert np.array_equal(*(envs.reset(seed=1)[0] for envs in pair))
    assert not np.array_equal(*(envs.step(np.full(8, 10))[0] for envs in pair))


@pytest.mark.parametrize("overrides", [{}, {"waveform.coherent_rounds": False, "waveform.subcarriers": 2}])
def test_the_observed_power_is_an_unbiased_estimate_of_the_gain(overrides):
    envs = gymnasium.make_vec(ENV_ID, 1000, scenes="test", snr_db=-14, overrides=overrides)
    envs.reset()
    envs.step(np.full(1000, 8))
    powers = envs.step(np.full(1000, 8))[0][:, 16]
    errors = powers - envs.step(np.zeros(1000, int))[1]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(1000) < 0.07


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reward": "rate"}, "period_s"),
        ({"step": "slot"}, "Choose 'round' or 'decision'"),
        ({"step": "decision", "rounds": 3}, "has one round"),
        ({"candidates": 65}, "no more candidates than beams"),
        ({"rounds": 0}, "whole number from 1"),
        ({"overrides": {"snr_source": "estimated"}}, "snr_source=configured"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(ENV_ID, scenes="test", **settings)


def test_an_action_outside_the_space_is_refused():
    env = gymnasium.make(ENV_ID, scenes="test").unwrapped
    env.reset()
    for action in (16, -1, 1.5, [1, 2], None):
        with pytest.raises(InputError, match="an integer from 0 to 15"):
            env.step(action)


def test_only_hil_gym_needs_gymnasium():
    code = "import sys; sys.modules['gymnasium'] = None; import hil; hil.run; print('ok'); import hil.gym"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.stdout == "ok\n"
    assert "pip install 'hil-testbed[gym]'" in done.stderr.splitlines()[-1]
