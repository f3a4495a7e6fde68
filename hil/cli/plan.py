"""`hil plan`: the paper's plan for one prior, and why its size won."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli.options import Json
from hil.cli.output import print_json, print_table
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.method.planning import Plan

_SIZES_SHOWN = 8
_COUNTS_SHOWN = 8


def plan(
    prior: Annotated[
        str, Option("--prior", metavar="P0,P1,...", help="The probability that each beam is the best.")
    ],
    snr_db: Annotated[
        float, Option("--snr-db", metavar="X", help="SNR of one pilot on the best beam.")
    ] = -14.0,
    budget: Annotated[int, Option("--budget", metavar="R", help="Pilots to share out.")] = 256,
    size: Annotated[
        int | None,
        Option("--size", metavar="S", help="Probe this many beams, instead of Algorithm 1's pick."),
    ] = None,
    allocator: Annotated[
        str,
        Option(
            "--allocator", metavar="water-filling|two-beam", help="two-beam is Theorem 1, for a size of 2."
        ),
    ] = "water-filling",
    compress: Annotated[bool, Option("--compress", help="Fit a line to the counts, as for the UE.")] = False,
    subcarriers: Annotated[
        int,
        Option(
            "--subcarriers", metavar="K", help="Plan for the mean power of K subcarriers, each at this SNR."
        ),
    ] = 1,
    json: Json = False,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="The beams that the prior is over, such as array.codebook=FILE.",
        ),
    ] = None,
) -> None:
    """Show which beams the paper's method probes, how often, and how likely it is to miss.

    Example: hil plan --prior 0.7,0.1,0.1,0.1 --snr-db=-12 --budget 256
    """
    from dataclasses import asdict
    from functools import partial

    from hil.method import planning

    values = _parse_prior(prior)
    planned = partial(planning.plan, values, snr_db, budget, subcarriers=subcarriers)
    chosen = planned(size=size, allocator=allocator, compress=compress)
    # The paper compresses a finished plan. The wideband one compares sizes as they would be sent.
    compared = partial(planned, compress=compress and subcarriers > 1)
    best = len(compared().beams)
    last = min(best + 1, budget, sum(value > 0 for value in values))
    sizes = range(max(1, last - _SIZES_SHOWN + 1), last + 1)
    tried = {size: compared(size=size) for size in sizes}
    if best < last:
        before, after = tried[best].miss_bound, tried[last].miss_bound
        reason = f"the bound rises from {before:.5g} to {after:.5g} at size {last}"
    else:
        reason = "each candidate needs a pilot" if best == budget else "no other beam has any prior"
    reason = f"Algorithm 1 stops at size {best}: {reason}."
    if size is not None or allocator == "two-beam":
        reason = f"The size was fixed at {len(chosen.beams)}. {reason}"
    of_codebook: dict[str, Any] = {}
    if settings:  # these imports would slow a plain plan down
        from hil.api.codebooks import describe_beams
        from hil.config.loading import parse_settings

        if any("subcarriers" in setting.partition("=")[0] for setting in settings):
            raise InputError("Here --set only describes the beams. Give the subcarriers with --subcarriers.")
        of_codebook = describe_beams(chosen.beams, overrides=parse_settings(settings))
        if len(values) > of_codebook["codebook_beams"]:
            raise InputError(
                f"--prior has {len(values)} values, and the codebook has {of_codebook['codebook']}. Give at "
                "most one for each."
            )
    if json:
        table = [{"size": size, **_figures(row)} for size, row in tried.items()]
        print_json(
            {**asdict(chosen), "size": len(chosen.beams), "reason": reason, "sizes": table, **of_codebook}
        )
        return
    _print_plan(chosen, values, budget, of_codebook.get("names"))
    if of_codebook:
        print(f"Codebook: {of_codebook['codebook']}.")
    if overlap := of_codebook.get("overlap"):
        print(
            f"A path along one of these beams gives another up to {overlap:.0%} of its power; these figures "
            "assume 0."
        )
    print(f"\n{reason}\n")
    _print_sizes(tried, best)


def _parse_prior(text: str) -> list[float]:
    inner = text.strip().strip("[]()").strip().removesuffix(",")
    if ";" in inner:
        cells = inner.replace(",", ".").split(";")
    else:
        cells = inner.split(",") if "," in inner else inner.split()
    if not cells:
        raise InputError("--prior is empty. Give a probability for each beam, such as 0.7,0.2,0.1.")
    values = []
    for beam, cell in enumerate(cells):
        try:
            values.append(float(cell))
        except ValueError:
            raise InputError(
                f"--prior has {cell.strip()[:40]!r} for beam {beam}, which is not a number. "
                "Give probabilities with commas between them, such as 0.7,0.2,0.1."
            ) from None
    return values


def _figures(row: Plan) -> dict[str, float]:
    return {"miss_selection": row.miss_selection, "miss_bound": row.miss_bound, "miss_exact": row.miss_exact}


def _print_plan(chosen: Plan, prior: list[float], budget: int, names: list[str] | None) -> None:
    slots = zip(names or map(str, chosen.beams), chosen.beams, chosen.repetitions, strict=True)
    print_table(
        [("beam", "prior", "repetitions"), *((name, f"{prior[b]:.4g}", str(r)) for name, b, r in slots)]
    )
    print(f"\nMiss probability {chosen.miss_exact:.5g}, bound {chosen.miss_bound:.5g}.")
    if (unlisted := 1 - sum(prior)) > 1e-4:
        print(f"The prior sums to {1 - unlisted:.4g}; the other {unlisted:.4g} counts as missed.")
    if line := chosen.line:
        print(
            f"Compressed to size {line.size}, total {line.total} and moment {line.moment}, "
            f"which decode to {sum(chosen.repetitions)} of the {budget} pilots."
        )


def _print_sizes(tried: dict[int, Plan], best: int) -> None:
    rows: list[tuple[str, ...]] = [("size", "left out", "bound", "exact", "water-filling", "")]
    for size, row in tried.items():
        counts = [str(count) for count in row.repetitions]
        if size > _COUNTS_SHOWN:
            counts[_COUNTS_SHOWN - 2 : -1] = ["..."]
        figures = (f"{figure:.5f}" for figure in _figures(row).values())
        rows.append((str(size), *figures, " ".join(counts), "<- Algorithm 1" if size == best else ""))
    print_table(rows)
