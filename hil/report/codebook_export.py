"""The folder that `hil codebook` writes: tables to load into an array, and plots of its beams."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.arrays.codebook import Codebook
from hil.arrays.own_codebook import PatternCodebook
from hil.arrays.pairs import UeCodebook
from hil.arrays.pattern_files import PATTERNS_FILE, pattern_lines
from hil.arrays.phases import phase_steps
from hil.arrays.weight_files import AMPLITUDES_FILE, FACTS_FILE, PHASES_FILE
from hil.exact import maths
from hil.exact.arrays import Complexes
from hil.files.atomic import create, write_new
from hil.report.patterns import measured_figure, pattern_figure


def export_codebook(folder: Path, codebook: Codebook, entries: list[int], bits: int) -> dict[str, Any]:
    """Fills an empty folder, and returns what its `codebook.json` says. `entries` has one for each beam."""
    narrow = codebook.narrow if isinstance(codebook, UeCodebook) else codebook
    facts: dict[str, Any] = {"version": 1}
    tables: dict[str, Iterable[str]]
    if isinstance(narrow, PatternCodebook):
        angles_deg = narrow.data.angles_deg
        tables = {PATTERNS_FILE: pattern_lines(angles_deg, maths.to_db(narrow.data.gains), narrow.entries)}
        facts |= {"beams": narrow.beams, "wide_beams": 0, "peaks_deg": narrow.peaks_deg.tolist()}
        facts |= {"angles": len(angles_deg), "span_deg": angles_deg[[0, -1]].tolist(), "entries": entries}
    else:
        tables = {PHASES_FILE: _phase_lines(codebook, entries, bits)}
        if codebook.size > codebook.beams or (not narrow.is_dft and np.ptp(np.abs(narrow.weights)) > 1e-6):
            tables[AMPLITUDES_FILE] = _amplitude_lines(codebook, entries)
        facts |= {
            key: getattr(codebook, key) for key in ("elements", "rows", "spacing", "oversampling", "beams")
        }
        facts |= {"wide_beams": codebook.size - codebook.beams, "bits": bits, "step_deg": 360 / 2**bits}
        if codebook.wide and codebook.has_sectors and not codebook.is_dft:
            facts["places"] = codebook.places.tolist()
    facts["fingerprint"] = codebook.fingerprint
    if codebook is not narrow:
        facts["end"] = "ue"
    _write(folder, tables, facts, figure_of(codebook, bits))
    return facts


def figure_of(codebook: Codebook, bits: int) -> Figure:
    narrow = codebook.narrow if isinstance(codebook, UeCodebook) else codebook
    return measured_figure(narrow) if isinstance(narrow, PatternCodebook) else pattern_figure(codebook, bits)


def _write(folder: Path, tables: dict[str, Iterable[str]], facts: dict[str, Any], figure: Figure) -> None:
    for name, lines in tables.items():
        with create(folder / name) as file:
            file.writelines(line.encode() for line in lines)
    write_new(folder / FACTS_FILE, json.dumps(facts, indent=2) + "\n")
    for kind in ("png", "pdf"):
        with create(folder / f"patterns.{kind}") as file:
            figure.savefig(file, format=kind, dpi=150)


def _phase_lines(codebook: Codebook, entries: Sequence[int], bits: int) -> Iterator[str]:
    """CSV of each element's phase, in whole steps of 360 / 2^bits degrees."""
    return _lines(codebook, entries, "step", lambda weights: map(str, phase_steps(weights, bits).tolist()))


def _amplitude_lines(codebook: Codebook, entries: Sequence[int]) -> Iterator[str]:
    """CSV of each element's amplitude. The squares of a row sum to 1."""
    return _lines(codebook, entries, "amplitude", lambda weights: map("{:.6f}".format, np.abs(weights)))


def _lines(
    codebook: Codebook, entries: Sequence[int], name: str, cells: Callable[[Complexes], Iterator[str]]
) -> Iterator[str]:
    elements = (f"{name}_{element}" for element in range(codebook.antennas))
    yield ",".join(["beam", "entry", "azimuth_deg", "elevation_deg", *elements]) + "\n"
    for beam, entry in enumerate(entries):
        row = [str(beam), str(entry), *_angles(codebook, beam), *cells(codebook.weights_of([beam])[0])]
        yield ",".join(row) + "\n"


def _angles(codebook: Codebook, beam: int) -> tuple[str, str]:
    """From broadside. Empty for a wide beam, and for one whose peak lies in no real direction."""
    if beam >= codebook.beams:
        return "", ""
    horizontal, vertical = codebook.directions[beam]
    forward_square = 1 - horizontal**2 - vertical**2
    if forward_square < -1e-12:
        return "", ""
    forward = math.sqrt(max(forward_square, 0))
    angles = math.atan2(horizontal, forward), math.atan2(vertical, math.hypot(horizontal, forward))
    return f"{math.degrees(angles[0]):.3f}", f"{math.degrees(angles[1]):.3f}"
