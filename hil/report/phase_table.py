"""A codebook as the tables that an array's firmware is loaded from: a row for each beam."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.phases import phase_steps
from hil.exact.arrays import Complexes


def phase_lines(codebook: Codebook, entries: Sequence[int], bits: int) -> Iterator[str]:
    """CSV of each element's phase, in whole steps of 360 / 2^bits degrees."""
    return _lines(codebook, entries, "step", lambda weights: map(str, phase_steps(weights, bits).tolist()))


def amplitude_lines(codebook: Codebook, entries: Sequence[int]) -> Iterator[str]:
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
