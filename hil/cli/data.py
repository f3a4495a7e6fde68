"""`hil data`"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli.options import DatasetName, DataSettings, Json
from hil.cli.output import print_json, print_table

if TYPE_CHECKING:
    from hil.arrays.codebook import Codebook

_CHART_WIDTH = 64


def data(
    dataset: DatasetName,
    settings: DataSettings = None,
    json: Json = False,
    convert: Annotated[
        str | None, Option("--convert", metavar="OUT", help="Write what was read to a new .csv or .npz file.")
    ] = None,
    keep_paths: Annotated[
        bool, Option("--keep-paths", help="With --convert, keep the paths, so that the data can still move.")
    ] = False,
) -> None:
    """Check a dataset and summarise it: samples, scenes, dropped rows and best beams.

    Example: hil data street
    """
    from hil.api import datasets
    from hil.config.loading import parse_settings

    summary = datasets.data(
        dataset, convert=convert, keep_paths=keep_paths, overrides=parse_settings(settings)
    )
    if json:
        print_json(summary)
    else:
        _print_summary(summary, summary.codebook)


def _print_summary(summary: dict[str, Any], codebook: "Codebook") -> None:
    import textwrap

    from hil.datasets.checks.cleaning import causes

    samples, counts = summary["samples"], summary["best_beam_counts"]
    holds = {
        "channels": f"channels of {codebook.rows} x {codebook.elements} elements, for {len(counts)} beams",
        "powers": f"the powers of {len(counts)} beams",
        "labels": f"the best of {len(counts)} beams (set array.elements if the array has another number)",
    }
    if not codebook.is_dft:
        held = {"channels": "channels", "powers": "powers", "labels": "the best beam"}[summary["holds"]]
        holds[summary["holds"]] = f"{held}, for {codebook.description}"
    scenes = f"{summary['scenes']:,}"
    if tested := summary["test_scenes"]:
        scenes += f" ({summary['scenes'] - tested:,} train, {tested:,} test)"
    along, across = ("east-west", "north-south") if summary["geographic"] else ("in x", "in y")
    common = sorted(range(len(counts)), key=lambda beam: -counts[beam])[:3]
    top = ", ".join(
        f"{codebook.name_of(beam)} ({counts[beam] / samples:.0%})" for beam in common if counts[beam]
    )
    shift_hz = summary["max_doppler_hz"]
    width_m, depth_m = summary["extent_m"]
    features = [
        *["position"] * summary["located"],
        *(name + f" ({width:,} numbers)" * (width > 1) for name, width in summary["features"].items()),
    ]
    rows = [
        ("data", summary["source"]),
        ("holds", holds[summary["holds"]]),
        *(
            ("" if index else "read as", f"{role}: {names}")
            for index, (role, names) in enumerate(summary["read_as"].items())
        ),
        ("unused", textwrap.shorten(", ".join(summary["unused"]), 300, placeholder=" ...")),
        ("samples", f"{samples:,} ({summary['train_samples']:,} train, {summary['test_samples']:,} test)"),
        ("scenes", scenes),
        ("dropped", causes(summary["dropped_by_cause"]) or "none"),
        ("unheard", f"some beams in {summary['unheard']:,} of the samples" * bool(summary["unheard"])),
        ("motion", f"Doppler shifts of up to {shift_hz:,.0f} Hz" if shift_hz else ""),
        ("extent", f"{width_m:,.1f} m {along}, {depth_m:,.1f} m {across}" * summary["located"]),
        ("features", textwrap.shorten(", ".join(features), 300, placeholder=" ...") or "none"),
        ("files", ", ".join(f"{name} ({count:,})" for name, count in summary["files"].items())),
        ("best pairs" if codebook.ue else "best beams", f"{sum(map(bool, counts))} occur; most often {top}"),
        *_chart(counts),
        ("written to", summary.get("converted", "")),
    ]
    print_table(row for row in rows if row[1])
    for note in summary["notes"]:
        print(f"\n{textwrap.fill(note, 100)}")


def _chart(counts: list[int]) -> list[tuple[str, str]]:
    """How often each beam is the best, as one line of bars over its axis."""
    import sys

    bars = " ▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else " .:-=+*#@"
    step = -(-len(counts) // _CHART_WIDTH)
    heights = [sum(counts[start : start + step]) for start in range(0, len(counts), step)]
    line = "".join(bars[-(-8 * height // max(heights))] for height in heights)
    return [("", f"0 |{line}| {len(counts) - 1}")]
