"""Gymnasium's two interfaces to `Episodes`. Both take the keywords of `hil.gym.task.open_task`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.gym.episodes import Episodes
from hil.gym.task import open_task
from hil.gym.view import Observations

Info = dict[str, Any]


def _check_no_rendering(render_mode: str | None) -> None:
    if render_mode is not None:
        # Stable-Baselines3 asks for images first, and on a TypeError asks again without.
        raise TypeError(f"render_mode is {render_mode!r}, and this environment draws nothing. Leave it out.")


class BeamAlignmentEnv(gymnasium.Env[Observations, Any]):
    """After `reset(seed=s)`, the episodes are the trials of a sweep with the seed s, in order.

    The `info` of a decision has its `trial`, `beam`, `rounds`, `pilots`, `gain` and, with a period, `rate`.
    """

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        _check_no_rendering(render_mode)
        task = open_task(**settings)
        self.view, self._episodes, self._running = task.view, Episodes(task, 1), np.zeros(1, bool)
        self.observation_space, self.action_space = task.view.observation_space(), task.view.action_space()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        super().reset(seed=seed)
        if seed is not None:
            self._episodes.rewind(seed)
        self._episodes.begin(np.arange(1))
        self._running = np.ones(1, bool)
        return self._episodes.observe()[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Info]:
        if not self._running[0]:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        rewards, ended, decided, scores = self._episodes.step([action], self._running)
        self._running = ~ended
        info = {name: values.item() for name, values in scores.items()} if decided[0] else {}
        return self._episodes.observe()[0], rewards.item(), ended.item(), False, info


class BeamAlignmentVectorEnv(VectorEnv[Observations, np.ndarray, np.ndarray]):
    """Steps all its episodes as one batch of arrays. They share one seed's trials, and repeat none."""

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        _check_no_rendering(render_mode)
        self._mode = AutoresetMode(autoreset_mode)
        if num_envs < 1 or self._mode is AutoresetMode.DISABLED:
            raise InputError(
                f"num_envs is {num_envs} and autoreset_mode {self._mode.value}. Give at least one "
                "environment, and NextStep or SameStep."
            )
        task = open_task(**settings)
        self.view, self._episodes, self.num_envs = task.view, Episodes(task, num_envs), num_envs
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
        self.single_observation_space = task.view.observation_space()
        self.single_action_space = task.view.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._running: Bools | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        if not isinstance(seed, int | None) or "reset_mask" in (options or {}):
            raise InputError("The environments share their trials. Reset them all, with one seed or none.")
        super().reset(seed=seed)
        if seed is not None:
            self._episodes.rewind(seed)
        self._episodes.begin(np.arange(self.num_envs))
        self._running = np.ones(self.num_envs, bool)
        return self._episodes.observe(), {}

    def step(self, actions: np.ndarray) -> tuple[Observations, Floats, Bools, Bools, Info]:
        if self._running is None:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        rewards, ended, decided, scores = self._episodes.step(actions, self._running)
        info = _masked(scores, decided)
        if self._mode is AutoresetMode.NEXT_STEP:
            self._episodes.begin(np.flatnonzero(~self._running))
            self._running = ~ended
        elif ended.any():
            final = {"final_obs": self._episodes.observe(), "final_info": _masked(scores, ended)}
            info = _masked(scores, decided & ~ended) | _masked(final, ended)
            self._episodes.begin(np.flatnonzero(ended))
        return self._episodes.observe(), rewards, ended, np.zeros(self.num_envs, bool), info


def _masked(values: Info, valid: Bools) -> Info:
    """Gymnasium's form of a vector's info: beside each key, `_key` marks the rows that have it."""
    return values | {f"_{name}": valid.copy() for name in values} if valid.any() else {}
