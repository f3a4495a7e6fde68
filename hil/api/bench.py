"""Functions for the bench: checking it, collecting a dataset, and roles on hosts of their own."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from hil.api import notebook
from hil.api.choices import Overrides, PipelineLike, ProfileLike, choose, given, placement
from hil.config.loading import load_profile, revise
from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.in_memory import DatasetLike, PathLike, as_path
from hil.files.display import Advance, Tabular
from hil.kernels import which_path
from hil.link import keys
from hil.processes.job import Observer
from hil.processes.role_process import serve_alone
from hil.processes.signals import raising_stops
from hil.radio.doctor import SIDES
from hil.radio.evidence import BenchEvidence
from hil.radio.findings import Finding
from hil.radio.room_noise import RoomNoise
from hil.workflows import launch
from hil.workflows.doctor import check_bench


@dataclass(frozen=True)
class Checkup(Tabular):
    """What `hil doctor --json` prints."""

    ok: bool
    """Whether no check failed."""
    checks: list[Finding]
    kernels: str = field(default_factory=which_path)
    """Which code computes in this process: `compiled`, or `numpy` with the reason."""
    noise: RoomNoise | None = None
    """The figures of the check `interference`."""

    @property
    def settings(self) -> dict[str, Any]:
        """What the checks would put in the profile, by dotted key. `overrides` takes it as it is."""
        return {key: value for finding in self.checks for key, value in finding.settings.items()}

    def _title(self) -> str:
        return "No check failed" if self.ok else "A check failed"

    def _records(self) -> list[dict[str, Any]]:
        return [asdict(finding) for finding in self.checks]


def doctor(
    profile: ProfileLike | None = None,
    *,
    virtual: bool = False,
    side: str | None = None,
    overrides: Overrides | None = None,
    bundle: PathLike | None = None,
    pipeline: PipelineLike | None = None,
    period: bool = True,
) -> Checkup:
    """Check SoapySDR and a profile's bench, as `hil doctor` does. A check that fails raises no error.

    Without a profile, it lists the radios that are attached. Unless `side` is `frontend` or `ue`, it
    transmits a sweep and beacons. `overrides` holds keys of the profile and, with `virtual`, of
    `impairments`. `bundle` is a new ZIP file for a bug report. The shortest period is timed with the
    model, budget and policy of `pipeline`, whose `period_s` is checked against it.
    `period=False` leaves those runs out.
    """
    if side not in (None, *SIDES):
        raise InputError(f"--side is `{side}`. Choose frontend or ue, or leave it out for both.")
    if profile is None and (virtual or side or overrides or pipeline):
        raise InputError(
            "--virtual, --side, --pipeline and --set are about a profile. Name one: --profile usrp-gpio."
        )
    changes = {key.removeprefix("profile."): value for key, value in (overrides or {}).items()}
    air = {key: changes.pop(key) for key in list(changes) if key.partition(".")[0] == "impairments"}
    if air and not virtual:
        raise InputError(f"{next(iter(air))} is for a rehearsal. Add --virtual, or leave it out.")
    spacing = {key: changes.pop(key) for key in list(changes) if key == "period_s"}
    if spacing and not pipeline:
        raise InputError("period_s is a key of the pipeline. Name one: --pipeline drive.")
    impairments = revise(Pipeline.model_validate({}), air).impairments
    if profile is not None:
        profile = revise(profile, changes) if isinstance(profile, Profile) else load_profile(profile, changes)
    experiment = None
    if pipeline:
        experiment = choose(
            pipeline, backend="soapy", profile=profile, virtual=virtual, overrides=air | spacing
        )
    evidence = BenchEvidence()
    with raising_stops(), redirect_stdout(sys.stderr):  # a user's array class may print
        findings = check_bench(
            profile,
            virtual=virtual,
            sides=[side] if side else SIDES,
            bundle=None if bundle is None else as_path(bundle),
            impairments=impairments,
            evidence=evidence,
            experiment=experiment,
            period=period,
        )
    return Checkup(all(finding.status != "failed" for finding in findings), findings, noise=evidence.noise)


@dataclass(frozen=True)
class Collection(Tabular):
    """What `hil collect --json` prints. It stands for its file as a path."""

    samples: int
    """Sweeps that were strong enough to keep."""
    sweeps: int
    dataset: str

    def __fspath__(self) -> str:
        return self.dataset


def collect(
    setup: PipelineLike | Setup | None = None,
    *,
    out: PathLike,
    backend: str | None = None,
    profile: ProfileLike | None = None,
    virtual: bool = False,
    dataset: DatasetLike | None = None,
    snr_db: float | None = None,
    snr_spread_db: float | None = None,
    trials: int | None = None,
    seed: int | None = None,
    in_order: bool = False,
    overrides: Overrides | None = None,
    scenes: int | None = None,
    resume: bool = False,
    in_process: bool = False,
    hosts: bool = False,
    advance: Advance | None = None,
) -> Collection:
    """Sweep all beams at full power at each position, into the new CSV file `out`, as `hil collect` does.

    `trials` is the number of sweeps, and `scenes` the number of groups that they are divided into.
    """
    if scenes is not None and scenes < 2:
        raise InputError(f"`scenes` is {scenes}. Give at least 2, to train on some and test on others.")
    flags = given(snr_db=snr_db, snr_spread_db=snr_spread_db, trials=trials, seed=seed)
    chosen = choose(
        setup,
        backend=backend,
        profile=profile,
        virtual=virtual,
        dataset=dataset,
        overrides={**(overrides or {}), **flags, **given(in_order=in_order or None)},
    )
    with notebook.progress("sweeps", advance) as step:
        where, observer = placement(in_process, hosts), Observer(step, notebook.log)
        rows = launch.collect(chosen, as_path(out), where, observer, resume=resume, scenes=scenes)
    return Collection(rows, chosen.pipeline.trials, str(as_path(out).absolute()))


def serve(role: Literal["frontend", "ue"], setup: Setup, *, stay: bool = False) -> None:
    """Be the front end or the UE of a run that `hil.run(hosts=True)` leads, until it completes.

    `setup` is from `hil.resolve`, with the controller's pipeline and options. `stay` waits for further runs.
    """
    if role not in SIDES:
        raise InputError(f"The role is `{role}`. Choose frontend or ue.")
    serve_alone(choose(setup, overrides={}), role, notebook.log, stay=stay)


def make_keys(folder: PathLike = "keys", names: Sequence[str] = keys.ROLES) -> list[Path]:
    """Write the CURVE keys that roles on several hosts need, as `hil keys` does, and return their files."""
    return keys.make_keys(as_path(folder), [names] if isinstance(names, str) else names)
