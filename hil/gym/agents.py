"""Turns a trained agent into a policy, for sweeps, runs and radios."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from hil.errors import InputError
from hil.gym.view import NO_BEAM, AgentAlignments, AgentView, Observations
from hil.policies.interface import Alignments, Beliefs, Conditions, Decisions, Outcome, OutOfTimeError, Policy


class AgentPolicy(Policy):
    """`as_policy` makes a subclass with the agent and its view."""

    view: ClassVar[AgentView]
    act: ClassVar[Callable[[Observations], Any]]

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        self.last_beam = NO_BEAM
        # An agent that does not fit fails here, and a library's slow first call is made before any deadline.
        rehearsal, beams = AgentAlignments(self.view, conditions, 1), conditions.codebook.beams
        even = np.full((1, beams), 1 / beams)
        beliefs = Beliefs(even, even, np.zeros(1), np.zeros((1, self.view.features)))
        rehearsal.begin(np.arange(1), beliefs, np.array([NO_BEAM]))
        self.view.checked(type(self).act(rehearsal.observe()), 1)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        count, view = len(beliefs), self.view
        alignments, rows = AgentAlignments(view, self.conditions, count), np.arange(count)
        new_drive = np.ones(count, bool) if beliefs.new_drive is None else beliefs.new_drive
        alignments.begin(rows, beliefs, np.where(new_drive, NO_BEAM, self.last_beam))
        held, acting = np.zeros(count, np.int64), np.ones(count, bool)
        while acting.any():
            chosen = view.checked(type(self).act(alignments.observe()[acting]), int(acting.sum()))
            actions = np.zeros((count, *chosen.shape[1:]), chosen.dtype)
            actions[acting] = chosen
            moves = alignments.moves(actions, acting)
            held[acting] = moves.beams[acting]
            acting = moves.schedules.repetitions[:, 0] > 0
            if acting.any():
                try:
                    alignments.hear(rows, moves, (yield moves.schedules))
                except OutOfTimeError:
                    break
            if view.step == "decision":
                return Decisions(np.where(acting, alignments.strongest(), held))
        return Decisions(held)


class DriveAgentPolicy(AgentPolicy):
    follows_drives = True

    def learn(self, outcome: Outcome) -> None:
        self.last_beam = outcome.decision.beam


def as_policy(agent: Any, env: Any, name: str = "Agent", *, batched: bool = False) -> type[Policy]:
    """A policy class that acts as the agent does in `env`, the environment of its training.

    Args:
        agent: A model of Stable-Baselines3, which then acts deterministically, or a function from an
            observation to an action.
        env: Single or vector. Wrappers that change observations or actions belong in the function.
        name: What results call the policy.
        batched: The function takes many observations at once, which makes sweeps faster.
    """
    view = _view_of(env)
    act: Callable[[Observations], Any]
    if any(each.__module__.startswith("stable_baselines3.") for each in type(agent).__mro__):
        from hil.gym.sb3 import FrozenAgent

        act = FrozenAgent(agent, env, view)
    elif callable(agent):
        act = agent if batched else partial(_each, agent)
    else:
        raise InputError(
            f"The agent is of type {type(agent).__name__}. Give a model of Stable-Baselines3, or a function "
            "from an observation to an action."
        )
    # As the caller's class, it has the fingerprint of the caller's file.
    module = sys._getframe(1).f_globals.get("__name__", "__main__")
    base = DriveAgentPolicy if view.episode == "drive" else AgentPolicy
    return type(name, (base,), {"view": view, "act": staticmethod(act), "__module__": module})


def _view_of(env: Any) -> AgentView:
    inner = getattr(env, "unwrapped", env)
    inner = inner.envs[0].unwrapped if hasattr(inner, "envs") else inner
    if not isinstance(view := getattr(inner, "view", None), AgentView):
        raise InputError(f"env is {env!r:.60}. Give the hil/BeamAlignment-v0 in which the agent was trained.")
    return view


def _each(agent: Callable[[Observations], Any], observations: Observations) -> list[Any]:
    return [agent(each) for each in observations]
