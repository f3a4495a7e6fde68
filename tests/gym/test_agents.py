import runpy
from pathlib import Path

import gymnasium
import pytest

import hil
from hil.errors import InputError
from hil.gym import ENV_ID, as_policy
from hil.policies.class_files import store_class
from tests.gym.test_environment import mixed, play, swept


@pytest.fixture(scope="module")
def envs():
    return gymnasium.make_vec(ENV_ID, 32, snr_db=-8, scenes="test")


@pytest.fixture(scope="module")
def model():
    from stable_baselines3 import PPO  # here, so that collecting the tests loads no torch

    from hil.gym.sb3 import BeamAlignmentVecEnv

    env = BeamAlignmentVecEnv(16, snr_db=-8, scenes="test")
    return PPO("MlpPolicy", env, n_steps=8, n_epochs=1, seed=0, device="cpu").learn(128)


def test_a_stock_model_scores_in_a_sweep_as_in_the_environment(model, envs, tmp_path):
    played = play(envs, lambda seen: model.predict(seen, deterministic=True)[0], 60)
    row = swept(as_policy(model, model.env), tmp_path / "s", trials=60)
    assert played["gain"].mean() == pytest.approx(row.mean_gain, abs=1e-7)


def test_a_model_that_was_saved_and_loaded_is_the_same_policy(model, envs, tmp_path):
    model.save(tmp_path / "agent")
    loaded = [type(model).load(tmp_path / "agent", device="cpu") for _ in range(2)]
    assert len({store_class(as_policy(each, envs)) for each in loaded}) == 1


def test_scaled_observations_are_refused_also_for_a_loaded_model(model, envs, tmp_path):
    from stable_baselines3.common.vec_env import VecNormalize

    model.save(tmp_path / "agent")
    load, scaled = type(model).load, VecNormalize(model.env)
    for own, given in ((None, scaled), (scaled, envs)):
        with pytest.raises(InputError, match="VecNormalize"):
            as_policy(load(tmp_path / "agent", own, device="cpu"), given)
    as_policy(model, VecNormalize(model.env, norm_obs=False))


@pytest.mark.parametrize("bench", [{}, {"backend": "soapy", "profile": "usrp-gpio", "virtual": True}])
def test_an_agent_runs_in_the_live_loop(bench, envs, tmp_path):
    def agent(seen):
        """Holds a likely beam unprobed. Otherwise it probes four beams, and then the two strongest."""
        return 0 if seen[0] > 0.7 else 11 if seen[48] == 1 else 9

    keys = {"snr_db": 10, "trials": 12, "in_process": True}
    table = hil.run(out=tmp_path / "r", policy=as_policy(agent, envs), **keys, **bench).to_pandas()
    assert set(zip(table["rounds"], table["pilots"], strict=True)) == {(0, 0), (2, 256)}
    assert table["gain"][table["rounds"] == 2].mean() > 0.8


def test_what_does_not_fit_is_refused(model, envs, tmp_path):
    with pytest.raises(InputError, match="environment in which it was trained"):
        as_policy(model, gymnasium.make(ENV_ID, scenes="test", candidates=4))
    with pytest.raises(InputError, match="in which the agent was trained"):
        as_policy(mixed, gymnasium.make("CartPole-v1"))
    with pytest.raises(InputError, match="or a function"):
        as_policy("agent.zip", envs)
    with pytest.raises(InputError, match="an integer from 0 to 15"):
        swept(as_policy(lambda seen: 16, envs), tmp_path / "s", trials=5)


def test_the_example_trains_and_compares(tmp_path, capsys):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_agent.py"))["main"]
    result = main(["--steps", "1", "--trials", "40", "--out", str(tmp_path / "s")])
    assert {"PPO", "top-1"} <= {row.policy for row in result.rows}
    assert "PPO          gain 0." in capsys.readouterr().out
