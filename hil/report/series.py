"""Sorts rows into panels and lines: which axis runs along x, and what tells the lines apart."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hil.report.style import Palette, plain, spare_looks
from hil.sweep.results import SweepRow

NUMERIC_AXES = {
    "snr_db": ("SNR per pilot (dB)", "{:g} dB"),
    "budget": ("Budget (pilots)", "{:,} pilots"),
    "elements": ("Elements in a row", "{} elements"),
    "gps_error_m": ("GPS error (m)", "GPS error {:g} m"),
    "snr_spread_db": ("SNR spread (dB)", "spread {:g} dB"),
    "train_share": ("Share of the training scenes", "training share {:g}"),
    "speed_kmh": ("Speed (km/h)", "{:g} km/h"),
    "period_s": ("Period (s)", "every {:g} s"),
}
"""For each: the label of an axis, and the wording of one value."""

Key = TypeVar("Key")

MOST_PANELS = 12
_MOST_LINES, _MOST_OVERLAID = 10, 7
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))


@dataclass(frozen=True)
class CurvePoint:
    row: SweepRow
    group: str
    """What sets it apart besides its policy and the numeric axes: a variant, or where it was run."""
    measured: bool = False
    """Whether it is drawn at the SNR that was measured, because nothing enforced the nominal one."""

    def along(self, axis: str) -> float:
        if axis == "snr_db" and self.measured and self.row.measured_snr_db is not None:
            return self.row.measured_snr_db
        value = getattr(self.row, axis)
        return math.nan if value is None else float(value)


@dataclass(frozen=True)
class Curve:
    label: str
    look: dict[str, Any]
    """Keywords for `Axes.plot`."""
    points: list[CurvePoint]


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Curve]


def varied(points: Sequence[CurvePoint]) -> list[str]:
    """The numeric axes that take several values, the one with the most first."""
    counts = {axis: len({getattr(point.row, axis) for point in points}) for axis in NUMERIC_AXES}
    return sorted((axis for axis in counts if counts[axis] > 1), key=lambda axis: -counts[axis])


def swept(points: Sequence[CurvePoint]) -> list[str]:
    """As `varied`, less any axis that only follows the variant, as the row length does that of an array."""
    groups = {point.group for point in points}
    within = {axis for group in groups for axis in varied([each for each in points if each.group == group])}
    return [axis for axis in varied(points) if axis in within]


def wording(row: SweepRow, axes: Sequence[str]) -> str:
    values = {axis: getattr(row, axis) for axis in axes}
    return ", ".join(NUMERIC_AXES[axis][1].format(each) for axis, each in values.items() if each is not None)


class PlotLayout:
    """The looks of a set of points, which stay the same in every figure made of any of them."""

    def __init__(self, points: Sequence[CurvePoint], palette: Palette, axes: Sequence[str]) -> None:
        self.points, self.axes = points, axes
        self.scales = [axis for axis in axes if all(getattr(each.row, axis) is not None for each in points)]
        """The axes that can run along x. A point may have no period, or no speed."""
        policies = list(dict.fromkeys(point.row.policy for point in points))
        groups = list(dict.fromkeys(point.group for point in points))
        pairs = list(dict.fromkeys((point.row.policy, point.group) for point in points))
        # Lines of one colour can be told apart by their dashes only while there are few.
        self._policy_panels = len(policies) > 1 and (
            len(groups) > 2 or (len(groups) > 1 and len(pairs) > _MOST_LINES)
        )
        by_group = len(groups) > 1 and (self._policy_panels or len(policies) == 1)
        first = ("black", "o") if self._policy_panels else palette.look(policies[0])
        rest = (look for look in spare_looks() if look != first)
        group_looks = dict(zip(groups, itertools.chain([first], rest), strict=False))
        group_labels = _distinct({group: plain(group) for group in groups})
        labels = _distinct({pair: plain(", ".join(pair) if len(groups) > 1 else pair[0]) for pair in pairs})
        self._looks, self._labels = {}, {}
        for order, (policy, group) in enumerate(pairs):
            rank = groups.index(group)
            colour, marker = group_looks[group] if by_group else palette.look(policy)
            self._labels[policy, group] = group_labels[group] if by_group else labels[policy, group]
            self._looks[policy, group] = {
                "color": colour,
                "marker": marker,
                "linestyle": _DASHES[rank % len(_DASHES)],
                "markerfacecolor": "white" if rank % 2 else colour,
                # Where lines coincide, the first policy stays visible, and so does a later group's point.
                "zorder": 3 + rank - order / len(pairs),
            }

    def best_axis(self) -> str | None:
        """The axis for x: the first along which some line has more than one point."""
        for axis in self.scales:
            if any(
                len(line.points) > 1 for panel in self.panels(self.points, axis)[0] for line in panel.lines
            ):
                return axis
        return None

    def panels(self, points: Sequence[CurvePoint], x: str | None) -> tuple[list[Panel], str]:
        """A panel for each value of the axes other than `x`, and a sentence if some had to be left out."""
        others = [axis for axis in self.axes if axis != x]
        places: dict[tuple[Any, ...], dict[tuple[str, str], list[CurvePoint]]] = {}
        for point in sorted(points, key=lambda point: [getattr(point.row, axis) or 0 for axis in others]):
            place = (wording(point.row, others), point.row.policy if self._policy_panels else "")
            places.setdefault(place, {}).setdefault((point.row.policy, point.group), []).append(point)
        panels = [
            Panel(
                ", ".join(filter(None, [values, plain(policy)])),
                [
                    Curve(
                        self._labels[key],
                        look,
                        sorted(lines[key], key=lambda each: each.along(x or "snr_db")),
                    )
                    for key, look in self._looks.items()
                    if key in lines
                ],
            )
            for (values, policy), lines in places.items()
        ]
        if len(panels) <= MOST_PANELS:
            return panels, ""
        kept = np.linspace(0, len(panels) - 1, MOST_PANELS).round().astype(int)
        return [panels[index] for index in kept], f" {MOST_PANELS} of {len(panels)} panels are shown."


def overlay(panels: list[Panel]) -> list[Panel]:
    """A few panels of one line each compare better as one panel."""
    lines = [line for panel in panels for line in panel.lines]
    if not 1 < len(panels) <= _MOST_OVERLAID or len({line.label for line in lines}) > 1:
        return panels
    merged = [
        Curve(panel.title, {"color": colour, "marker": marker}, line.points)
        for panel, line, (colour, marker) in zip(panels, lines, spare_looks(), strict=False)
    ]
    return [Panel(lines[0].label, merged)]


def _distinct(labels: dict[Key, str]) -> dict[Key, str]:
    """Long names may have been cut to the same text."""
    counts = Counter(labels.values())
    return {
        key: label if counts[label] == 1 else f"{label} ({number})"
        for number, (key, label) in enumerate(labels.items(), 1)
    }
