"""Sends and adds up the full-power sweeps from which a trial is scored."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.config.pipeline import Pipeline
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.link.messages import Report
from hil.method.detector import slot_powers
from hil.policies.interface import Schedule
from hil.roles.pilot_limits import longest_sweep_slot
from hil.roles.role_client import RoleClient

_MOST_SWEEPS = 4
_SPARE = 1.3
"""A reference sweep is planned this much longer than the nominal SNR needs, so that one is often enough."""
_PATIENCE = 3
"""A sweep of some beams gives up at this many times the planned pilots, since the best may be another."""
_RIVAL_SHARE = 0.25
"""Of the SNR that the best beam needs. Every other beam must have been heard this well, to rule it out."""


@dataclass(frozen=True)
class Reference:
    """A sweep at full power."""

    snrs: Floats
    """Linear SNR of one ordinary, backed-off pilot on each swept beam, with the noise's share removed."""
    trusted: bool
    """Whether the best beam stood far enough above the noise, and no burst can have hidden a better one."""
    samples: int = 0
    """The length of all its frames."""


class SweepSum:
    """Sweeps add by their power. A slot that met v times the usual noise has the weight 1 / v."""

    def __init__(self, beams: int, needed: float) -> None:
        """`needed` is the linear SNR that the best beam must reach over all sweeps."""
        self._needed = needed
        self._excess, self._pilots, self._cross, self._squares, self._largest = np.zeros((5, beams))

    def add(self, report: Report, count: int, order: Ints | slice = slice(None)) -> None:
        """One sweep with `count` pilots in each slot, whose beams came in this `order`."""
        averages = np.frombuffer(report.averages, dtype="<c16").reshape(len(self._excess), -1)
        weights = 1 / np.array(report.slot_noise) if report.slot_noise else np.ones(len(averages))
        squares = weights * weights
        self._excess[order] += weights * (slot_powers(averages) / averages.shape[1] * count - 1)
        self._pilots[order] += squares * count
        self._cross[order] += squares * weights * count
        self._squares[order] += squares
        self._largest[order] = np.maximum(self._largest[order], squares)

    @property
    def trusted(self) -> bool:
        snrs = self._snrs()
        # The SNR of each beam's sum, were it as strong as the best. More sweeps bring more noise.
        signal, noise = snrs.max() * self._pilots, snrs.max() * self._cross
        reach = signal * signal / (noise + (self._squares - self._largest) / 2 + 1e-300)
        return bool(reach[snrs.argmax()] >= self._needed and reach.min() >= _RIVAL_SHARE * self._needed)

    def reference(self, backoff: float) -> Reference:
        """`backoff` is the power of an ordinary pilot over that of the sweeps'."""
        return Reference(self._snrs() * backoff, self.trusted)

    def _snrs(self) -> Floats:
        return np.maximum(self._excess, 0.0) / self._pilots


def take_reference(client: RoleClient, pipeline: Pipeline, trial: int, beams: Ints) -> Reference:
    """Of these `beams`, in their order."""
    sweep = _until_strong if client.sync else _past_bursts
    return sweep(client, pipeline, trial, beams)


def _past_bursts(client: RoleClient, pipeline: Pipeline, trial: int, beams: Ints) -> Reference:
    """One sweep, and more only if bursts of interference hid some of it."""
    size, count = len(beams), pipeline.scoring.repetitions
    swept = SweepSum(size, float(maths.from_db(pipeline.scoring.min_snr_db)))
    samples = 0
    for repeat in range(_MOST_SWEEPS):
        # In another order, so that interference that keeps time with the frame meets other beams.
        order = np.roll(np.arange(size), repeat * size // _MOST_SWEEPS)
        report = client.sweep(trial, Schedule(beams[order], (count,) * size), repeat)
        swept.add(report, count, order)
        samples += client.modem.length((count,) * size)
        if swept.trusted or not report.slot_noise:
            break
    found = swept.reference(float(maths.from_db(-pipeline.waveform.pilot_backoff_db)))
    return Reference(found.snrs, found.trusted and report.locked, samples)


def _until_strong(client: RoleClient, pipeline: Pipeline, trial: int, beams: Ints) -> Reference:
    """Sweeps, each short enough to stay coherent, until together they reach `scoring.min_snr_db`."""
    scoring = pipeline.scoring
    needed = float(maths.from_db(scoring.min_snr_db))
    backoff = float(maths.from_db(-pipeline.waveform.pilot_backoff_db))
    planned = math.ceil(_SPARE * needed * backoff / float(maths.from_db(pipeline.snr_db)))
    longest, most = longest_sweep_slot(scoring), max(scoring.max_repetitions, scoring.repetitions)
    count = max(math.ceil(planned / math.ceil(planned / longest)), scoring.repetitions)
    if len(beams) < pipeline.codebook().beams:
        most = min(most, _PATIENCE * max(planned, count))
    swept, total, sweeps, samples = SweepSum(len(beams), needed), 0, 0, 0
    while total < most and not (sweeps and swept.trusted):
        count = min(count, most - total)
        swept.add(client.sweep(trial, Schedule(beams, (count,) * len(beams)), sweeps), count)
        samples += client.modem.length((count,) * len(beams))
        total, sweeps, count = total + count, sweeps + 1, min(2 * count, longest)
    return replace(swept.reference(backoff), samples=samples)
