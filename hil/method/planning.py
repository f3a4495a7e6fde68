"""One plan with its miss probabilities, from checked input: behind `hil plan` and the Python API."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.codebook import MAX_BEAMS
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.files.display import Tabular
from hil.method import analysis
from hil.method.allocation import split_two, water_fill
from hil.method.compression import Line
from hil.method.selection import SNR_LIMIT_DB, select, snr_ratio
from hil.method.wideband import allocate, select_wideband

MAX_BUDGET = 1 << 20
MAX_SUBCARRIERS = 1024

_ALLOCATORS = ("water-filling", "two-beam")
_SUM_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Plan(Tabular):
    """Send `repetitions[i]` pilots on `beams[i]`. The likeliest beam comes first."""

    beams: tuple[int, ...]
    repetitions: tuple[int, ...]
    miss_selection: float
    """The probability that the best beam is not among `beams`."""
    miss_bound: float
    """The paper's upper bound on the miss probability. It is loose, and can pass 1."""
    miss_exact: float
    """The miss probability itself, on the paper's model."""
    line: Line | None = None
    """What goes to the UE if the plan is compressed. `repetitions` is what it decodes to."""

    def _title(self) -> str:
        return f"Miss probability {self.miss_exact:.5g}, bound {self.miss_bound:.5g}"

    def _records(self) -> list[dict[str, int]]:
        return [{"beam": b, "repetitions": r} for b, r in zip(self.beams, self.repetitions, strict=True)]


def plan(
    prior: ArrayLike,
    snr_db: float,
    budget: int,
    *,
    size: int | None = None,
    allocator: str = "water-filling",
    compress: bool = False,
    subcarriers: int = 1,
) -> Plan:
    """The paper's plan for one alignment.

    `prior` is the probability that each beam is the best (g), and may sum to less than 1. `snr_db` is that of
    one pilot on the best beam (rho), and `budget` the number of pilots (R_sum). `size` fixes the number of
    candidates (S), which Algorithm 1 picks otherwise. The allocator `two-beam` is Theorem 1, with S = 2.
    With several `subcarriers` (K) the UE averages their powers, and `snr_db` is their mean SNR.
    """
    probabilities, snr = _checked_prior(prior), _checked_snr(snr_db)
    budget = _checked_count("budget", budget, MAX_BUDGET)
    subcarriers = _checked_subcarriers(subcarriers)
    if allocator not in _ALLOCATORS:
        raise InputError(f"Unknown allocator {allocator!r}. Choose {' or '.join(_ALLOCATORS)}.")
    if allocator == "two-beam":
        if size not in (None, 2):
            raise InputError(f"The two-beam allocator needs a size of 2, not {size}. Use water-filling.")
        if subcarriers > 1:
            raise InputError(
                f"The two-beam allocator holds for one subcarrier, not {subcarriers}. "
                "Use water-filling with a size of 2."
            )
        size = 2
    if size is None and subcarriers > 1:
        made = select_wideband(probabilities[None], np.array([float(snr_db)]), budget, subcarriers, compress)
        beams, counts = (each[0].tolist() for each in made)
    elif size is None:
        beams, counts = select(probabilities, float(snr_db), budget)
    else:
        size = _checked_size(size, len(probabilities), budget)
        beams, counts = leading(probabilities[None], size)[0].tolist(), [budget]
        if allocator == "two-beam":
            counts = split_two(probabilities[beams].tolist(), snr, budget)
        elif size > 1 and subcarriers > 1:
            split = allocate(probabilities[None, beams], np.array([snr]), budget, subcarriers, compress)[0]
            counts = split[0].tolist()
        elif size > 1:
            counts = water_fill(probabilities[None, beams], np.array([snr]), budget)[0].tolist()
    line = Line.fit(counts) if compress else None
    repetitions = line.decode() if line else tuple(counts)
    candidates, sent = probabilities[beams], np.array(repetitions)
    return Plan(
        tuple(beams),
        repetitions,
        _left_out(candidates),
        _bound(candidates, sent, snr, subcarriers),
        _exact(candidates, sent, snr, subcarriers),
        line,
    )


def miss_bound(prior: ArrayLike, repetitions: ArrayLike, snr_db: float, *, subcarriers: int = 1) -> float:
    """The paper's bound on the miss probability, with `repetitions[c]` pilots on beam c. 0 leaves it out."""
    return _bound(*_candidates(prior, repetitions), _checked_snr(snr_db), _checked_subcarriers(subcarriers))


def miss_exact(prior: ArrayLike, repetitions: ArrayLike, snr_db: float, *, subcarriers: int = 1) -> float:
    """The probability that `miss_bound` bounds, by numerical integration."""
    return _exact(*_candidates(prior, repetitions), _checked_snr(snr_db), _checked_subcarriers(subcarriers))


def _left_out(candidates: Floats) -> float:
    return max(0.0, 1 - math.fsum(candidates))


def _bound(candidates: Floats, repetitions: Ints, snr: float, subcarriers: int) -> float:
    order = np.argsort(repetitions, kind="stable")  # equal counts side by side are summed together
    error = analysis.union_bound(
        candidates[None, order], repetitions[None, order], np.array([snr]), subcarriers
    )
    return _left_out(candidates) + float(error[0])


def _exact(candidates: Floats, repetitions: Ints, snr: float, subcarriers: int) -> float:
    if subcarriers > 1:
        return _left_out(candidates) + analysis.exact_error_wideband(
            candidates, repetitions, snr, subcarriers
        )
    return _left_out(candidates) + analysis.exact_error(candidates, repetitions, snr)


def _candidates(prior: ArrayLike, repetitions: ArrayLike) -> tuple[Floats, Ints]:
    probabilities, counts = _checked_prior(prior), np.asarray(repetitions)
    if counts.shape != probabilities.shape or counts.dtype.kind not in "iu" or counts.min() < 0:
        raise InputError(
            f"The repetitions must be {len(probabilities)} integers, one for each beam of the prior. "
            "Give 0 to a beam that is not probed."
        )
    _checked_count("sum of the repetitions", sum(counts.tolist()), MAX_BUDGET)
    return probabilities[counts > 0], counts[counts > 0].astype(np.int64)


def _checked_prior(prior: ArrayLike) -> Floats:
    try:
        values = np.asarray(prior, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("The prior must be a list of numbers: one probability for each beam.") from None
    if values.ndim != 1 or not 1 <= len(values) <= MAX_BEAMS:
        raise InputError(
            f"The prior has shape {values.shape}. Give one probability for each of 1 to {MAX_BEAMS} beams."
        )
    if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1 + _SUM_TOLERANCE)))):
        raise InputError(
            f"The prior of beam {bad[0]} is {values[bad[0]]:g}. "
            "Give probabilities from 0 to 1, not percentages, counts or dB."
        )
    total = math.fsum(values)
    if total > 1 + _SUM_TOLERANCE:
        raise InputError(f"The prior sums to {total:.6g}, which is more than 1. Divide it by its sum.")
    if total < 1e-100:
        raise InputError("The prior is 0 for every beam. Give at least one beam a probability.")
    return values


def _checked_snr(snr_db: float) -> float:
    if not isinstance(snr_db, Real) or not -SNR_LIMIT_DB <= float(snr_db) <= SNR_LIMIT_DB:
        raise InputError(f"The SNR is {snr_db}. Give it in dB, from {-SNR_LIMIT_DB:g} to {SNR_LIMIT_DB:g}.")
    return snr_ratio(float(snr_db))


def _checked_subcarriers(subcarriers: int) -> int:
    return _checked_count("number of subcarriers", subcarriers, MAX_SUBCARRIERS)


def _checked_size(size: int, beams: int, budget: int) -> int:
    size = _checked_count("size", size, MAX_BEAMS)
    if size > beams:
        raise InputError(f"A size of {size} needs a prior for {size} beams, and this one has {beams}.")
    if size > budget:
        raise InputError(f"A size of {size} needs a pilot for each candidate, and the budget is {budget}.")
    return size


def _checked_count(name: str, value: int, most: int) -> int:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"The {name} is {value!r}. Give an integer from 1 to {most:,}.")
    return int(value)
