"""The policy that a pipeline asks for, made for its conditions."""

import warnings

from hil.config.pipeline import Pipeline
from hil.errors import HilWarning
from hil.policies.interface import Conditions, Policy
from hil.policies.registry import make_policy, policy_class
from hil.prior.base import Prior
from hil.prior.predictors.loading import predictor_fingerprint


def class_of(pipeline: Pipeline, name: str | None = None) -> type[Policy]:
    """The class of the pipeline's policy, or of another that it names."""
    name = name or pipeline.policy
    return policy_class(pipeline.policy_classes.get(name, name), pipeline.recovery.policy_timeout_s)


def predictor_code(pipeline: Pipeline) -> str:
    """The fingerprint of the user's predictor. Empty if there is none."""
    predictor = pipeline.prior.predictor
    return predictor_fingerprint(predictor, pipeline.recovery.policy_timeout_s) if predictor else ""


def warn_if_no_drives(pipeline: Pipeline) -> None:
    if class_of(pipeline).follows_drives and not pipeline.in_order:
        advice = "Add --in-order"
        if pipeline.scenario.kind not in ("drive", "dataset"):
            advice += "; a simulation also needs drives, from the pipeline `drive` or a dataset"
        warnings.warn(
            f"The policy {pipeline.policy} follows a UE through a drive, but here every trial is a drive of "
            f"its own, so it starts from nothing each time. {advice}.",
            HilWarning,
            stacklevel=2,
        )


def open_policy(pipeline: Pipeline, prior: Prior, name: str | None = None) -> Policy:
    """The pipeline's policy, or another under the same conditions."""
    name, timeout_s = name or pipeline.policy, pipeline.recovery.policy_timeout_s
    cls = class_of(pipeline, name)
    conditions = Conditions(
        codebook=pipeline.codebook(wide=cls.needs_wide_beams),
        budget=pipeline.budget,
        snr_spread_db=pipeline.snr_spread_db,
        coherent=pipeline.waveform.coherent,
        compress=pipeline.compress,
        subcarriers=pipeline.waveform.subcarriers,
        profiles=prior.profiles,
        routes=prior.routes,
        feedback=pipeline.feedback,
        moving=pipeline.scenario.motion or pipeline.waveform.moves,
    )
    return make_policy(name, conditions, pipeline.policy_options.get(name, {}), timeout_s, cls, pipeline.seed)
