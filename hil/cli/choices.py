"""The arguments that choose an experiment. Every command that starts a role takes all of them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hil.cli.options import (
    DatasetPath,
    InOrder,
    ModelPath,
    PredictorName,
    ProfileName,
    Seed,
    Settings,
    Trials,
    Virtual,
)

if TYPE_CHECKING:
    from hil.config.setup import Setup

_PIPELINE = "A shipped pipeline (see `hil list`) or a YAML file. Default: street."
_KEYS = ("policy", "snr_db", "snr_spread_db", "budget", "trials", "seed")


@dataclass(frozen=True)
class Choices:
    pipeline: Annotated[str | None, Argument(metavar="PIPELINE", help=_PIPELINE)] = None
    backend: Annotated[
        str | None, Option(metavar="sim|soapy", help="The simulator (the default), or radios.")
    ] = None
    profile: ProfileName = None
    virtual: Virtual = False
    dataset: DatasetPath = None
    model: ModelPath = None
    predictor: PredictorName = None
    policy: Annotated[str | None, Option(metavar="NAME", help="One from `hil list`, or file.py:Class.")] = (
        None
    )
    snr_db: Annotated[float | None, Option(metavar="X", help="Nominal SNR of one pilot.")] = None
    snr_spread_db: Annotated[float | None, Option(metavar="X", help="Spread of the true SNR.")] = None
    budget: Annotated[int | None, Option(metavar="R", help="Pilots for each alignment.")] = None
    trials: Trials = None
    seed: Seed = None
    settings: Settings = None
    in_order: InOrder = False

    def resolve(self, stored: "Setup | None" = None) -> "Setup":
        """What is not chosen comes from the `stored` setup of a run that is resumed, if there is one."""
        from hil.api.choices import choose
        from hil.config.loading import parse_settings

        flags = {key: getattr(self, key) for key in _KEYS if getattr(self, key) is not None}
        flags |= {"in_order": True} if self.in_order else {}
        flags |= {"prior.predictor": self.predictor} if self.predictor is not None else {}
        return choose(
            self.pipeline,
            stored,
            backend=self.backend,
            profile=self.profile,
            virtual=self.virtual,
            dataset=self.dataset,
            model=self.model,
            overrides=parse_settings(self.settings) | flags,
        )


def with_choices(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show typer the fields of `Choices` in place of a command's first parameter."""
    names = [field.name for field in fields(Choices) if field.name not in without]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            command(Choices(**{name: arguments.pop(name) for name in names}), **arguments)

        shared = inspect.signature(Choices).parameters
        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [
            each.replace(kind=each.KEYWORD_ONLY) for each in (*(shared[name] for name in names), *own)
        ]
        vars(gathered)["__signature__"] = inspect.Signature(parameters)
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
