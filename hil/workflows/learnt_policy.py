"""Rebuilds a learning policy from a run's stored outcomes, as resuming does."""

from pathlib import Path

from hil.engine.alignment import Engine
from hil.errors import InputError, warn
from hil.experiment.policy import class_of, predictor_code
from hil.policies.fingerprint import fingerprint
from hil.policies.guard import GuardedPolicy
from hil.policies.interface import Policy
from hil.store.reader import RunStore
from hil.store.records import outcome_of


def learnt_policy(folder: Path, *, allow_changed_policy: bool = False) -> Policy:
    """The policy as it stood after the run's last stored trial. This runs the policy's code."""
    with RunStore(folder) as store:
        pipeline = store.portable_setup.pipeline
        if store.fact("policy_code") not in ("", fingerprint(class_of(pipeline))):
            change = f"The code of the policy {pipeline.policy} has changed since {folder} was run"
            if not allow_changed_policy:
                raise InputError(f"{change}. Restore it, or pass allow_changed_policy=True.")
            warn(f"{change}, so it may have learnt something else then.")
        if store.fact("predictor_code") not in ("", predictor_code(pipeline)):
            raise InputError(
                f"The predictor has changed since {folder} was run, and the policy learnt from its beliefs. "
                "Restore it."
            )
        with Engine.open(pipeline) as engine:
            if not engine.policy.learns:
                raise InputError(
                    f"The policy {pipeline.policy} of {folder} has no method learn(self, outcome), so it "
                    "ended as it began. Keep what it learns in that method."
                )
            for row, detail in store.trials():
                if row.failure is None:
                    engine.learn(outcome_of(row, detail))
            return engine.policy.own if isinstance(engine.policy, GuardedPolicy) else engine.policy
