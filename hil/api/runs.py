"""`hil.run` and `hil.watch`: the live loop, and its page."""

import atexit
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from hil.api import notebook
from hil.api.choices import Overrides, PipelineLike, ProfileLike, choose, given, placement
from hil.api.results import RunResult, summarise
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.in_memory import DatasetLike, ModelLike, PathLike, PolicyLike, PredictorLike, as_path
from hil.files.display import Advance
from hil.processes.job import Observer
from hil.report.live.watcher import Watcher, find_run
from hil.store.reader import RunStore, is_run
from hil.workflows import launch

_LATEST_PAGE = ExitStack()
"""That of `run(watch=True)`. It outlasts its run, and gives way to the next."""
atexit.register(_LATEST_PAGE.close)


def run(
    setup: PipelineLike | Setup | None = None,
    out: PathLike | None = None,
    *,
    backend: str | None = None,
    profile: ProfileLike | None = None,
    virtual: bool = False,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    predictor: PredictorLike = None,
    policy: PolicyLike | None = None,
    policy_options: Mapping[str, Any] | None = None,
    snr_db: float | None = None,
    snr_spread_db: float | None = None,
    budget: int | None = None,
    trials: int | None = None,
    seed: int | None = None,
    in_order: bool = False,
    overrides: Overrides | None = None,
    resume: bool = False,
    allow_changed_policy: bool = False,
    in_process: bool = False,
    hosts: bool = False,
    record_iq: bool = False,
    watch: bool = False,
    port: int | None = None,
    advance: Advance | None = None,
) -> RunResult:
    """Align beams in a closed loop of controller, front end and UE, as `hil run` does.

    What is not given comes from the pipeline.

    Args:
        setup: A shipped pipeline (`street` by default), a YAML file, or what `hil.resolve` returned.
        out: A new folder, by default a dated one under runs/.
        backend: `sim` (the default), or `soapy` for radios.
        profile: A shipped hardware profile or a YAML file.
        virtual: Rehearse the profile on the virtual radio.
        dataset: A path or data in memory, whose test scenes replace the scenario.
        model: A path, or a model from `hil.train`.
        predictor: Your own prior, from features (T, F) to probabilities (T, B): a function, a class, a torch
            module, a classifier, `file.py:name` or an ONNX file. A `model` then lends only its profiles.
        policy, policy_options: A name or a class, and its options.
        snr_db: The nominal SNR of one pilot.
        snr_spread_db: The standard deviation of the true SNR about it.
        budget: The pilots that an alignment may send.
        trials: The number of alignments.
        seed: Keys every random stream.
        in_order: Play each scene as a drive.
        overrides: Any dotted key -> its value, as for `--set`.
        resume: Continue the run in `out`, which supplies whatever is not given.
        allow_changed_policy: Resume although the code of the policy was edited.
        in_process: Run the three roles in this process, with no sockets.
        hosts: Be the controller of roles that you start yourself, with `hil.serve`.
        record_iq: Keep the UE's samples as SigMF, for `hil.replay`.
        watch, port: Serve the live page, on this port.
        advance: Is called with the trials done, those in all, and a few words on the result so far.
    """
    stored = None
    if resume and out is not None:
        with RunStore(as_path(out)) as store:
            stored = store.portable_setup
    keys = given(policy=policy, snr_db=snr_db, snr_spread_db=snr_spread_db, budget=budget)
    keys |= given(trials=trials, seed=seed, in_order=in_order or None)
    keys |= given(**{"prior.predictor": predictor})
    chosen = choose(
        setup,
        stored,
        backend=backend,
        profile=profile,
        virtual=virtual,
        dataset=dataset,
        model=model,
        overrides={**(overrides or {}), **keys},
    )
    if policy_options:
        options = {**chosen.pipeline.policy_options, chosen.pipeline.policy: policy_options}
        chosen = choose(chosen, overrides={"policy_options": options})
    where = placement(in_process, hosts)
    if port is not None and not watch:
        raise InputError("`port` is that of the live page. Add watch=True.")
    if watch:
        _LATEST_PAGE.close()
    page = _LATEST_PAGE.enter_context(Watcher(port)) if watch else None
    with notebook.progress(chosen.pipeline.name, advance) as report:
        observer = Observer(report, notebook.log)
        with launch.open_run(
            chosen,
            None if out is None else as_path(out),
            resume=resume,
            record_iq=record_iq,
            observer=observer,
            allow_changed_policy=allow_changed_policy,
        ) as job:
            if page:
                notebook.announce(page.show(job.out).url)
            try:
                launch.carry_out(job, where, observer)
            except KeyboardInterrupt as stop:
                if is_run(job.out):
                    stop.add_note(f"Finished trials are stored: hil.summarise({str(job.out)!r})")
                    stop.add_note(f"To continue: hil.run(out={str(job.out)!r}, resume=True)")
                raise
    return summarise(job.out)


def watch(run: PathLike, port: int | None = None) -> Watcher:
    """Serve a run's live page at `.url`, until `.close()` or the end of this process. Returns at once."""
    folder = find_run(run)
    page = Watcher(port).show(folder)
    atexit.register(page.close)
    return page
