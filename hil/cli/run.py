"""`hil run`, and `hil controller`, which is the same run with the other roles started by hand."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hil.cli.choices import Choices, with_choices
from hil.cli.options import AllowChangedPolicy, InProcess, Json
from hil.cli.output import log, print_json, print_table, progress, shell_path
from hil.cli.watch import Port
from hil.errors import InputError, RunError
from hil.processes.importing import importing

if TYPE_CHECKING:
    from hil.store.summary import Summary
    from hil.workflows.launch import Placement

Out = Annotated[
    Path | None, Option(metavar="DIR", help="A new folder for the run. Default: a dated one under runs/.")
]
Resume = Annotated[bool, Option("--resume", help="Continue the run in --out. Raise --trials to extend it.")]
RecordIq = Annotated[bool, Option("--record-iq", help="Keep the UE's samples as SigMF, for `hil replay`.")]
Watch = Annotated[bool, Option("--watch", help="Also serve the live page of `hil watch`.")]


@with_choices()
def run(
    choices: Choices,
    out: Out = None,
    resume: Resume = False,
    allow_changed_policy: AllowChangedPolicy = False,
    in_process: InProcess = False,
    record_iq: RecordIq = False,
    watch: Watch = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Align beams in a closed loop of controller, front end and UE.

    Example: hil run street --backend sim --snr-db=-12 --trials 500
    """
    placement: Placement = "in-process" if in_process else "processes"
    with _live_page(watch, port, as_json) as begun:
        _lead(choices, placement, out, resume, allow_changed_policy, record_iq, as_json, begun)


@with_choices()
def controller(
    choices: Choices,
    out: Out = None,
    resume: Resume = False,
    allow_changed_policy: AllowChangedPolicy = False,
    record_iq: RecordIq = False,
    watch: Watch = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Lead a run whose front end and UE are on other hosts.

    Start all three in any order, with the same pipeline and options. The pipeline's `link` section holds
    their addresses.

    Example: hil controller lab.yaml --backend soapy --profile usrp-gpio --out night-1
    """
    with _live_page(watch, port, as_json) as begun:
        _lead(choices, "hosts", out, resume, allow_changed_policy, record_iq, as_json, begun)


@contextmanager
def _live_page(watch: bool, port: int | None, as_json: bool) -> Iterator[Callable[[Path], None]]:
    """Yields what to call with the run's folder. The page outlasts the run only for a user at a prompt."""
    if not watch:
        if port is not None:
            raise InputError("--port is that of the live page. Add --watch.")
        yield lambda _: None
        return
    from hil.report.live.watcher import Watcher

    with Watcher(port) as page:
        yield lambda folder: log(f"Live page: {page.show(folder).url}")
        if not as_json and _typed_at_a_prompt():
            with suppress(KeyboardInterrupt):
                log(f"The page stays at {page.url} until Ctrl-C.")
                while True:
                    signal.pause()


def _typed_at_a_prompt() -> bool:
    """A shell puts such a command in the foreground as a group of its own, and a line of a script not."""
    try:
        return os.isatty(1) and os.tcgetpgrp(1) == os.getpid()
    except OSError:
        return False


def _lead(
    choices: Choices,
    placement: "Placement",
    out: Path | None,
    resume: bool,
    allow_changed_policy: bool,
    record_iq: bool,
    as_json: bool,
    begun: Callable[[Path], None],
) -> None:
    with importing():
        from hil.processes.job import Observer
        from hil.store.reader import RunStore, is_run
        from hil.store.summary import summarise
        from hil.workflows import launch

    stored, out = None, out and out.expanduser()
    if resume and out:
        with RunStore(out) as store:
            stored = store.portable_setup
    setup = choices.resolve(stored)
    folder = None

    def show() -> None:
        if folder and is_run(folder):
            summary = summarise(folder)
            print_json(summary.as_json()) if as_json else _print_summary(summary)

    try:
        with progress(setup.pipeline.name, bar=not setup.prompts) as advance:
            observer = Observer(advance, log)
            with launch.open_run(
                setup,
                out,
                resume=resume,
                record_iq=record_iq,
                observer=observer,
                allow_changed_policy=allow_changed_policy,
            ) as job:
                folder = job.out
                begun(folder)
                launch.carry_out(job, placement, observer)
    except (KeyboardInterrupt, RunError):
        show()
        raise
    show()


def _print_summary(summary: "Summary") -> None:
    from hil.report.summary_table import heading, rows

    folder = shell_path(summary.run_dir)
    then = f"hil report {folder}" if summary.status == "done" else f"hil run --resume --out {folder}"
    print(heading(summary))
    print_table(("", *row) for row in (*rows(summary), ("folder", folder), ("next", then)))
