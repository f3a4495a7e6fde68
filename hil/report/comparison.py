"""Which results of different runs and sweeps belong in one figure."""

from collections import Counter
from collections.abc import Sequence

from hil.report.series import NUMERIC_AXES, CurvePoint, varied
from hil.report.sources import HARDWARE, MONTE_CARLO, Source
from hil.sweep.results import SweepRow


def side_by_side(sources: Sequence[Source]) -> list[CurvePoint]:
    """Every live result, with the Monte Carlo curves that pass through the same settings.

    Empty unless that brings at least two sources together.
    """
    live = [(source, row) for source in sources if source.platform != MONTE_CARLO for row in source.rows]
    drawn = [(source, row) for source in sources if source.platform == MONTE_CARLO for row in source.rows]
    axes = varied([CurvePoint(row, "") for _, row in live]) or varied(
        [CurvePoint(row, "") for _, row in drawn]
    )
    x = axes[0] if axes else None
    settings = {_settings(row, x) for _, row in live}
    chosen = [(source, row) for source, row in drawn if _settings(row, x) in settings] + live
    if len({source.folder for source, _ in chosen}) < 2:
        return []
    groups = _groups(chosen)
    return [
        CurvePoint(
            row, ", ".join(filter(None, [groups[source.label], row.variant])), source.platform == HARDWARE
        )
        for source, row in chosen
    ]


def _settings(row: SweepRow, but: str | None) -> tuple[object, ...]:
    return (row.policy, *(getattr(row, axis) for axis in NUMERIC_AXES if axis != but))


def _groups(chosen: list[tuple[Source, SweepRow]]) -> dict[str, str]:
    """For each source's label, the name of its curve: its platform, and a folder where that is not enough."""
    sources = {source.label: source for source, _ in chosen}
    repeats = Counter((source.family, row.variant, _settings(row, None)) for source, row in chosen)
    # Repeats of one experiment, with other seeds for instance, would otherwise share a place on one curve.
    repeated = {
        source.label
        for source, row in chosen
        if repeats[source.family, row.variant, _settings(row, None)] > 1
    }
    curves: dict[str, list[Source]] = {}
    for label, source in sources.items():
        curves.setdefault(label if label in repeated else source.family, []).append(source)
    mixed = len({source.scenario for source in sources.values() if source.platform != HARDWARE}) > 1

    def place(source: Source) -> str:
        return (
            f"{source.platform} on {source.scenario}"
            if mixed and source.platform != HARDWARE
            else source.platform
        )

    places = Counter(place(members[0]) for members in curves.values())
    names: dict[str, str] = {}
    for first, *others in curves.values():
        folder = first.label + (f" and {len(others)} more" if others else "")
        name = place(first) if places[place(first)] == 1 else f"{place(first)}: {folder}"
        names |= {source.label: name for source in (first, *others)}
    return names
