"""From names and options to the setup of a sweep."""

from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from hil.config.array import ENDS
from hil.config.loading import load_pipeline, revise, shipped
from hil.config.pipeline import Pipeline
from hil.config.policy_files import moved_predictor
from hil.config.sweep import MAX_VALUES
from hil.errors import InputError
from hil.files.spelling import fold
from hil.sweep.grid import AXIS_KEYS, dotted

_PATH_KEYS = (
    "prior.model",
    "prior.predictor",
    "scenario.path",
    *(f"{end}.{key}" for end in ENDS for key in ("codebook", "patterns")),
)


def with_single_values(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overriding a key such as `snr_db` switches off the file's axis for it, which would otherwise win."""
    given = dotted(overrides)
    cleared: dict[str, None] = {}
    for axis, key in AXIS_KEYS.items():
        if key in given and given.get(f"sweep.{axis}") is not None:
            raise InputError(f"Both {key} and the axis sweep.{axis} are given. Give one of them.")
        if key in given:
            cleared[f"sweep.{axis}"] = None
    return {**overrides, **cleared}


def with_present_baseline(pipeline: Pipeline, overrides: Mapping[str, Any]) -> Pipeline:
    """Choosing other policies drops the file's baseline, if it is not among them."""
    given, sweep = dotted(overrides).keys(), pipeline.sweep
    chosen = given & {"policy", "sweep.policies"} and "sweep.baseline" not in given
    if chosen and sweep.baseline not in (None, *(sweep.policies or [pipeline.policy])):
        return revise(pipeline, {"sweep.baseline": None})
    return pipeline


def with_rows_of(
    pipeline: Pipeline, stored: Pipeline, source: str | Path | Pipeline, overrides: Mapping[str, Any]
) -> Pipeline:
    """Without the policies and variants appended to a shipped file since the `stored` sweep began.

    So the command that began a sweep of 0.2.0 still resumes it. Rows that the command asks for are kept.
    """
    if isinstance(source, Pipeline) or fold(str(source)) not in map(fold, shipped("pipelines")):
        return pipeline
    asked = {key.split(".")[1] for key in dotted(overrides) if key.startswith("sweep.")}
    now, before = pipeline.sweep, stored.sweep
    kept: dict[str, Any] = {}
    if "policies" not in asked and now.policies and before.policies:
        kept["policies"] = now.policies[: len(before.policies)]
    if "variants" not in asked and before.variants:
        kept["variants"] = dict(list(now.variants.items())[: len(before.variants)])
    return pipeline.model_copy(update={"sweep": now.model_copy(update=kept)})


def with_anchored_variants(pipeline: Pipeline, source: str | Path | Pipeline) -> Pipeline:
    """Make the paths in variants absolute. The loader cannot, since their keys are free text to it."""
    if not pipeline.sweep.variants:
        return pipeline
    folder, written = Path.cwd(), {}
    if not isinstance(source, Pipeline):
        known = {fold(name): path for name, path in shipped("pipelines").items()}
        folder = known.get(fold(str(source)), Path(source).expanduser()).absolute().parent
        written = load_pipeline(source).sweep.variants
    variants = {name: dotted(keys) for name, keys in pipeline.sweep.variants.items()}
    for name, keys in variants.items():
        for key in _PATH_KEYS:
            if isinstance(keys.get(key), str):
                from_file = dotted(written.get(name, {})).get(key) == keys[key]
                anchored = partial(_anchored, folder if from_file else Path.cwd())
                is_name = key == "prior.predictor"
                keys[key] = moved_predictor(keys[key], anchored) if is_name else anchored(keys[key])
    sweep = pipeline.sweep.model_copy(update={"variants": variants})
    return pipeline.model_copy(update={"sweep": sweep})


def _anchored(folder: Path, path: str) -> str:
    return str(folder / Path(path).expanduser())


def axis_values(axis: str, text: str) -> list[Any]:
    """The values that a flag lists: `a,b`, where a number may also be a range, FIRST:LAST:STEP."""
    flag, values = f"--{axis.replace('_', '-')}", []
    for part in filter(None, (part.strip() for part in text.split(","))):
        values += _range(flag, part) if ":" in part and axis != "policies" else [part]
    if not values:
        raise InputError(f"{flag} is empty. Give one value, or several with commas between them.")
    return values


def _range(flag: str, text: str) -> list[str]:
    try:
        first, last, step = map(Decimal, text.split(":"))
        steps = (last - first) / step
        if 0 <= steps < MAX_VALUES:
            return [str(first + index * step) for index in range(int(steps) + 1)]
    except (ArithmeticError, ValueError):
        pass
    raise InputError(
        f"{flag}: {text} is not a range of 1 to {MAX_VALUES} values. Write FIRST:LAST:STEP, such as -20:0:2."
    )
