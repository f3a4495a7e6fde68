"""From the keywords of `gymnasium.make` to the experiment that an agent trains in."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hil.api.choices import Overrides, PipelineLike, choose, given
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import InputError, warn
from hil.experiment.in_memory import DatasetLike, ModelLike, PredictorLike
from hil.experiment.policy import open_policy
from hil.gym.view import AgentView
from hil.policies.values import Conditions
from hil.sweep.kept_models import KeptModels
from hil.sweep.models import ModelChoice, Need
from hil.sweep.monte_carlo import check_drawable
from hil.sweep.shared_channels import SharedChannels

_CANDIDATES, _ROUNDS = 8, 2


@dataclass(frozen=True)
class AgentTask:
    channels: SharedChannels
    conditions: Conditions
    view: AgentView
    reward: str

    @property
    def pipeline(self) -> Pipeline:
        return self.channels.pipeline


def open_task(
    pipeline: PipelineLike | Setup | None = None,
    *,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    predictor: PredictorLike = None,
    snr_db: float | None = None,
    snr_spread_db: float | None = None,
    budget: int | None = None,
    overrides: Overrides | None = None,
    scenes: Literal["training", "test"] = "training",
    step: Literal["round", "decision"] = "round",
    episode: Literal["alignment", "drive"] = "alignment",
    reward: Literal["gain", "rate"] = "gain",
    actions: Literal["discrete", "continuous"] = "discrete",
    candidates: int | None = None,
    rounds: int | None = None,
    features: bool = False,
) -> AgentTask:
    """The keywords up to `overrides` are those of `hil.run`.

    Args:
        scenes: `test` is for scoring a trained agent. The pipeline's `scenario.scenes` is not used.
        step: With `round`, a step sends a round or decides. With `decision`, it is a whole alignment: at most
            one round, after which the strongest beam is held.
        episode: One alignment, or all those of a drive.
        reward: The held beam's gain, or the spectral efficiency that it delivers, which needs `period_s`.
        actions: Whether the action space is `Discrete` or a `Box`.
        candidates: How many of the prior's likeliest beams the agent chooses among: by default 8.
        rounds: The most rounds, each with an equal share of the budget: by default 2.
        features: Also observe the UE's features, unscaled.
    """
    _check_choice("scenes", scenes, "training", "test")
    _check_choice("step", step, "round", "decision")
    _check_choice("episode", episode, "alignment", "drive")
    _check_choice("reward", reward, "gain", "rate")
    _check_choice("actions", actions, "discrete", "continuous")
    for name, count in given(candidates=candidates, rounds=rounds).items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} is {count!r}. Give a whole number from 1.")
    if step == "decision" and rounds not in (None, 1):
        raise InputError(f"rounds is {rounds}, but step='decision' has one round. Remove one of them.")

    keys = given(
        snr_db=snr_db, snr_spread_db=snr_spread_db, budget=budget, in_order=episode == "drive" or None
    )
    keys |= given(**{"prior.predictor": predictor})
    setup = choose(pipeline, dataset=dataset, model=model, overrides={**(overrides or {}), **keys})
    _check_steppable(setup.pipeline, reward)
    for caution in check_drawable([setup]):
        warn(caution)
    need = Need("", "", setup.pipeline, share=1.0, names_model=False, policies=())
    [(chosen, _)] = ModelChoice(setup.pipeline, KeptModels({}, None), None, False).settle([need]).values()
    channels = SharedChannels(revise(chosen, {"scenario.scenes": scenes}), wide=False)
    conditions = open_policy(channels.pipeline, channels.prior, "top-1").conditions
    view = AgentView(
        candidates=int(candidates or min(_CANDIDATES, conditions.codebook.beams)),
        rounds=int(rounds or (1 if step == "decision" else min(_ROUNDS, conditions.budget))),
        step=step,
        episode=episode,
        actions=actions,
        features=channels.world.draw(np.arange(1)).features.shape[1] if features else 0,
    )
    return AgentTask(channels, conditions, view, reward)


def _check_choice(name: str, value: Any, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose {' or '.join(map(repr, choices))}.")


def _check_steppable(pipeline: Pipeline, reward: str) -> None:
    if reward == "rate" and pipeline.period_s is None:
        raise InputError(
            "reward='rate' needs to know how long a beam is held. Add a period, as in "
            "overrides={'period_s': 0.02}."
        )
    if pipeline.prior.adaptation.method != "off" or pipeline.snr_source == "estimated":
        raise InputError(
            "prior.adaptation and snr_source: estimated make each episode depend on those before it. Train "
            "with prior.adaptation.method=off and snr_source=configured; the trained agent can use both."
        )
