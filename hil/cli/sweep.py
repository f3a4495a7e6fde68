"""`hil sweep`"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli.choices import Choices, with_choices
from hil.cli.options import AllowChangedPolicy, InProcess, Json
from hil.cli.output import log, print_json, print_table, progress, shell_path

if TYPE_CHECKING:
    from hil.sweep.results import Sweep

Workers = Annotated[int | None, Option(metavar="N", help="Local processes. Default: one for each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster, whose workers see the same files.")
]


def _axis(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


@with_choices(without=("backend", "policy", "snr_db", "snr_spread_db", "budget"))
def sweep(
    choices: Choices,
    policies: Annotated[str | None, _axis("A,B", "Policies to compare.", "--policies", "--policy")] = None,
    snr_db: Annotated[str | None, _axis("X,Y", "SNRs of one pilot, or FIRST:LAST:STEP.")] = None,
    snr_spread_db: Annotated[str | None, _axis("X,Y", "Spreads of the true SNR.")] = None,
    budget: Annotated[str | None, _axis("R,S", "Pilots for each alignment.")] = None,
    elements: Annotated[str | None, _axis("N,M", "Array sizes. Missing models are trained.")] = None,
    gps_error_m: Annotated[str | None, _axis("X,Y", "Deviations of the reported position.")] = None,
    train_share: Annotated[str | None, _axis("F,G", "Shares of the training scenes.")] = None,
    speed_kmh: Annotated[str | None, _axis("V,W", "Speeds of the cars of `drive`.")] = None,
    period_s: Annotated[str | None, _axis("T,U", "Times from one alignment to the next.")] = None,
    baseline: Annotated[str | None, Option(metavar="NAME", help="Pair each policy with this one.")] = None,
    window: Annotated[int | None, Option(metavar="N", help="Also report every N trials apart.")] = None,
    backend: Annotated[
        str | None,
        Option(metavar="sim|soapy", help="Drive the live loop. Default: draw the pilots directly."),
    ] = None,
    in_process: InProcess = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder. Default: a dated one under sweeps/.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue the sweep in --out. Raise --trials to extend it.")
    ] = False,
    allow_changed_policy: AllowChangedPolicy = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compare policies over SNR, budget and other axes, by Monte Carlo or on the live loop.

    Example: hil sweep street --policies prior-aware,top-2,bayes --snr-db=-14,-8 --trials 20000
    """
    from hil.api import sweeps
    from hil.config.loading import parse_settings
    from hil.store.folder import dated_folder
    from hil.sweep.results import is_sweep

    out = out and out.expanduser()
    with ExitStack() as stack:
        if out is None and not resume:
            out = stack.enter_context(dated_folder("sweeps", Path(choices.pipeline or "street").stem))
        existed = out is not None and is_sweep(out) and not resume
        try:
            with progress("sweep", bar=choices.profile is None) as advance:
                result = sweeps.sweep(
                    choices.pipeline,
                    out,
                    policies=policies,
                    baseline=baseline,
                    snr_db=snr_db,
                    snr_spread_db=snr_spread_db,
                    budget=budget,
                    elements=elements,
                    gps_error_m=gps_error_m,
                    train_share=train_share,
                    speed_kmh=speed_kmh,
                    period_s=period_s,
                    window=window,
                    trials=choices.trials,
                    seed=choices.seed,
                    in_order=choices.in_order,
                    dataset=choices.dataset,
                    model=choices.model,
                    predictor=choices.predictor,
                    overrides=parse_settings(choices.settings),
                    backend=backend,
                    profile=choices.profile,
                    virtual=choices.virtual,
                    in_process=in_process,
                    resume=resume,
                    allow_changed_policy=allow_changed_policy,
                    workers=workers,
                    scheduler=scheduler,
                    advance=advance,
                )
        except KeyboardInterrupt:
            if out is not None and is_sweep(out) and not existed:
                log(f"Stopped. Continue with: hil sweep --resume --out {shell_path(out)}")
            raise
    print_json(_as_json(result)) if as_json else _print_rows(result)


def _as_json(result: "Sweep") -> dict[str, Any]:
    import msgspec

    fields: dict[str, Any] = msgspec.to_builtins(result)
    del fields["setup"]
    return fields


def _print_rows(result: "Sweep") -> None:
    from hil.sweep import formatting

    if result.rows:
        print(formatting.heading(result))
        print_table(formatting.cells(result))
    print(f"next: hil report {shell_path(result.folder or '.')}")
