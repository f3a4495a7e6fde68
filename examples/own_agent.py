"""Train PPO from Stable-Baselines3 on the training scenes of `street`, and compare it on the test scenes.

pip install 'hil-testbed[gym]' stable-baselines3
python examples/own_agent.py
"""

import argparse

import torch
from stable_baselines3 import PPO

import hil
from hil.gym import as_policy
from hil.gym.sb3 import BeamAlignmentVecEnv

SNR_DB = -8


def main(arguments: list[str] | None = None) -> "hil.SweepResult":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200_000, help="steps of training")
    parser.add_argument("--trials", type=int, default=20_000, help="alignments on the test scenes")
    parser.add_argument("--out", help="a new folder for the sweep")
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)  # the network is too small to gain from more

    env = BeamAlignmentVecEnv(128, pipeline="street", snr_db=SNR_DB)
    agent = PPO("MlpPolicy", env, n_steps=32, batch_size=512, n_epochs=5, learning_rate=2e-3, gamma=1, seed=0)
    agent.learn(options.steps)

    policies = ["top-1", "top-4", "prior-aware", "adaptive", as_policy(agent, env, "PPO")]
    result = hil.sweep(
        "street",
        options.out,
        policies=policies,
        baseline="top-1",
        snr_db=SNR_DB,
        trials=options.trials,
        workers=1,
    )
    for row in result.rows:
        low, high = row.mean_gain_ci
        print(f"{row.policy:12} gain {row.mean_gain:.3f}, 95% interval {low:.3f} to {high:.3f}")
    return result


if __name__ == "__main__":
    main()
