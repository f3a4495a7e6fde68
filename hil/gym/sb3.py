"""For Stable-Baselines3: its own form of a vector environment, and its models as agents."""

from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from hil.errors import InputError
from hil.gym.environments import BeamAlignmentVectorEnv
from hil.gym.view import AgentView, Observations


class BeamAlignmentVecEnv(VecEnv):
    """Takes the keywords of `gymnasium.make_vec`."""

    def __init__(self, num_envs: int, **settings: Any) -> None:
        self._env = env = BeamAlignmentVectorEnv(num_envs, AutoresetMode.SAME_STEP, **settings)
        self.view = env.view
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, ended, _, info = self._env.step(self._actions)
        infos = [
            {"terminal_observation": info["final_obs"][row]} if end else {} for row, end in enumerate(ended)
        ]
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._env, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any
    ) -> list[Any]:
        return [getattr(self._env, method_name)(*arguments, **keywords)] * len(
            list(self._get_indices(indices))
        )

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class FrozenAgent:
    """A copy of a model's network, which acts deterministically on the CPU.

    The weights are kept as numpy arrays: a pickled tensor holds its address, and would change the policy's
    fingerprint each time that the model is loaded.
    """

    def __init__(self, model: Any, env: Any, view: AgentView) -> None:
        network = getattr(model, "policy", model)
        # A model that was saved and loaded no longer knows its environment.
        scalers = (unwrap_vec_normalize(each) for each in (env, getattr(model, "env", None)))
        if any(scaler is not None and scaler.norm_obs for scaler in scalers):
            raise InputError(
                "The agent learnt from observations that VecNormalize scaled. Pass a function that scales "
                "them too, and then calls the agent's predict(..., deterministic=True)."
            )
        if (network.observation_space, network.action_space) != (
            view.observation_space(),
            view.action_space(),
        ):
            raise InputError(
                f"The agent observes {network.observation_space.shape} and acts in {network.action_space}, "
                f"and env has {view.observation_space().shape} and {view.action_space()}. Give the "
                "environment in which it was trained, or a function that converts between the two."
            )
        spaces = {"observation_space": view.observation_space(), "action_space": view.action_space()}
        # These are the arguments with which the network's own `save` and `load` rebuild it.
        self._kind, self._arguments = type(network), network._get_constructor_parameters() | spaces
        self._weights = {name: each.cpu().numpy().copy() for name, each in network.state_dict().items()}
        self._network: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_network": None}

    def __call__(self, observations: Observations) -> Any:
        if self._network is None:
            with torch.random.fork_rng(devices=[]):  # a new network draws its first weights
                network = self._kind(**self._arguments)
            network.load_state_dict({name: torch.tensor(each) for name, each in self._weights.items()})
            self._network = network
        return self._network.predict(observations, deterministic=True)[0]
