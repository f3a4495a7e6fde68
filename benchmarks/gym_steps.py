"""Steps a second of the Gymnasium environment, beside those of a sweep of the same agent on one worker.

Run: python -m benchmarks.gym_steps

The agent costs nothing: it probes the six likeliest beams, then the two strongest, and holds the stronger.
That is three steps an alignment. Times are CPU time, the median of three turns.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from threadpoolctl import threadpool_limits

from hil.cli.output import print_table
from hil.gym import ENV_ID, as_policy
from hil.gym.view import Observations
from hil.sweep.run import run_sweep

SNR_DB, STEPS_PER_ALIGNMENT, TURNS = -8, 3, 3


def agent(seen: Observations) -> Any:
    return np.where(seen[..., -2] == 1, 13, 9)


def single_rate(env: gymnasium.Env[Any, Any], steps: int) -> float:
    (seen, _), start = env.reset(), time.process_time()
    for _ in range(steps):
        seen, _, ended, *_ = env.step(agent(seen))
        if ended:
            seen, _ = env.reset()
    return steps / (time.process_time() - start)


def vector_rate(envs: gymnasium.vector.VectorEnv[Any, Any, Any], steps: int) -> float:
    (seen, _), start, calls = envs.reset(), time.process_time(), -(-steps // envs.num_envs)
    for _ in range(calls):
        seen, *_ = envs.step(agent(seen))
    return calls * envs.num_envs / (time.process_time() - start)


def sweep_rate(policy: type, steps: int) -> float:
    """Of the trials that a longer sweep has over a shorter one, which leaves out the start."""
    trials, spent_s = steps // STEPS_PER_ALIGNMENT, []
    for count in (trials, 2 * trials):
        start = time.process_time()
        run_sweep(overrides={"policy": policy, "snr_db": SNR_DB, "trials": count}, workers=1)
        spent_s.append(time.process_time() - start)
    return trials * STEPS_PER_ALIGNMENT / (spent_s[1] - spent_s[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--steps", type=int, default=200_000, help="in each turn of the largest batch")
    steps = parser.parse_args().steps
    settings: dict[str, Any] = {"snr_db": SNR_DB, "scenes": "test"}
    env = gymnasium.make(ENV_ID, **settings)
    cases: dict[str, Callable[[], float]] = {
        "sweep": partial(sweep_rate, as_policy(agent, env, batched=True), steps),
        "single": partial(single_rate, env, steps // 100),
    }
    for count in (16, 128, 1024):
        envs = gymnasium.make_vec(ENV_ID, count, autoreset_mode="SameStep", **settings)
        cases[f"vector of {count}"] = partial(vector_rate, envs, min(steps, steps * count // 256))
    with threadpool_limits(1):
        turns = [[measure() for measure in cases.values()] for _ in range(TURNS)]
    rates = np.median(turns, axis=0)
    rows = [(name, f"{rate:,.0f}", f"{rate / rates[0]:.3f}") for name, rate in zip(cases, rates, strict=True)]
    print_table([("form", "steps a second", "of the sweep's"), *rows])


if __name__ == "__main__":
    main()
