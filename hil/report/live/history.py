"""A run's trials in bins, for a plot of any stretch of it at a cost that does not grow with its length.

Sums over blocks of trials are read from the store a little at a time. Until they cover a bin, a few of its
trials stand in for it.
"""

import json
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from hil.exact.arrays import Floats
from hil.store.reader import RunStore
from hil.store.records import STAGES
from hil.store.scoring_notes import LEFT_OUT

_MOST_BINS = 200
_MOST_BLOCKS = 1 << 15
MOST_SAMPLED = 2000
_UNSETTLED = 1024
"""The writer fills in `store_ms` a moment later, so the latest trials of a live run are read again."""

# Each mean that is plotted is a sum over a count.
_SUMS = {
    "trials": "count(*)",
    "failed": "count(failure)",
    "scored": "count(gain)",
    "left_out": f"total(reference = '{LEFT_OUT}')",
    "gain": "total(gain)",
    "miss": "total(miss)",
    "with_snr": "count(snr_db)",
    "snr_db": "total(snr_db)",
    "finished": "count(told_snr_db)",
    "told_snr_db": "total(told_snr_db)",
    "unlocked": "total(NOT locked)",
    "periods": "total(periods)",
    "unknown_periods": "total(periods * (spectral_efficiency IS NULL))",
    "spectral_efficiency": "total(periods * spectral_efficiency)",
    "availability": "total(periods * availability)",
    "retries": "total(retries)",
    "time_s": "total(time_s)",
    **{stage: f"total({stage}_ms)" for stage in STAGES},
}
_COUNT_OF = {
    **dict.fromkeys(("failed", "unlocked", "retries", "time_s"), "trials"),
    **dict.fromkeys(("gain", "miss"), "scored"),
    **dict.fromkeys(("unknown_periods", "spectral_efficiency", "availability"), "periods"),
    "snr_db": "with_snr",
    **dict.fromkeys(("told_snr_db", *STAGES), "finished"),
}


def _power_of_two_above(value: float) -> int:
    return 1 << max(0, int(np.ceil(value)) - 1).bit_length()


def sample_of(start: int, stop: int, most: int = MOST_SAMPLED) -> list[int]:
    """Trials spread evenly over a stretch. Scrambled, since a stride could keep in step with a route."""
    step = _power_of_two_above((stop - start) / most)
    return [
        first + (first // step * 2654435761 >> 7) % min(step, stop - first)
        for first in range(start, stop, step)
    ]


def among(trials: Iterable[int]) -> tuple[str, str]:
    """An SQL condition that finds these trials by their key, and its parameter."""
    return "trial IN (SELECT value FROM json_each(?))", json.dumps(list(trials))


class History:
    def __init__(self) -> None:
        self.counted = 0
        """The sums cover the trials before this one."""
        self.failures: Counter[str] = Counter()
        self.latest_failed: list[int] = []
        self._width = 1
        self._blocks: Floats = np.zeros((0, len(_SUMS)))
        self._settled = 0

    def count(self, store: RunStore, trials: int, most: int, *, live: bool) -> None:
        """Take in at most `most` further trials of the first `trials`."""
        stop = min(trials, self.counted + most)
        if self._settled == stop:
            return
        width = max(self._width, _power_of_two_above(trials / _MOST_BLOCKS))
        kept = self._settled // width
        fresh = _sums(store, kept * width, stop, width)
        sql = "SELECT trial, failure FROM trials WHERE trial >= ? AND trial < ? AND failure NOT NULL"
        failed = store.query(sql, self.counted, stop) if fresh[:, 1].any() else []
        self._blocks = np.concatenate([_merged(self._blocks, width // self._width)[:kept], fresh])
        self.failures.update(cause for _, cause in failed)
        self.latest_failed = [*self.latest_failed, *(trial for trial, _ in failed)][-12:]
        self._width, self.counted = width, stop
        self._settled = max(self._settled, min(stop, trials - _UNSETTLED * live))

    def bins(
        self, store: RunStore, start: int, stop: int, trials: int, sampled: int = MOST_SAMPLED
    ) -> dict[str, Any]:
        """The means of each bin from `start` up to `stop`, both moved out to whole bins, and of them all."""
        width = _power_of_two_above((stop - start) / _MOST_BINS)
        start, stop = start - start % width, min(trials, stop + -stop % width)
        if width < self._width:
            sums, exact_to = _sums(store, start, stop, width), stop
        else:
            exact_to = stop if stop <= self.counted else max(start, self.counted // width * width)
            blocks = self._blocks[start // self._width : -(-exact_to // self._width)]
            sums = np.concatenate(
                [
                    _merged(blocks, width // self._width),
                    _estimated_sums(store, exact_to, stop, width, sample_of(start, stop, sampled)),
                ]
            )
        sizes = sums[:, 0]
        return {
            "start": start,
            "stop": stop,
            "width": width,
            "exact": exact_to == stop,
            "trial": start + width * np.arange(len(sums)) + (np.maximum(sizes, 1) - 1) // 2,
            "means": _means(sums),
            "counts": dict(zip(_SUMS, sums.sum(axis=0), strict=True)),
            "overall": _means(sums.sum(axis=0)),
        }


def _sums(store: RunStore, start: int, stop: int, width: int, only: list[int] | None = None) -> Floats:
    """(bins, sums) for the trials from `start`, a multiple of `width`, up to `stop`."""
    where, *parameters = ("trial >= ? AND trial < ?", start, stop) if only is None else among(only)
    sql = f"SELECT trial / {width}, {', '.join(_SUMS.values())} FROM trials WHERE {where} GROUP BY 1"
    found = np.array(store.query(sql, *parameters), dtype=np.float64).reshape(-1, 1 + len(_SUMS))
    sums = np.zeros((-(-(stop - start) // width), len(_SUMS)))
    sums[found[:, 0].astype(np.int64) - start // width] = found[:, 1:]
    return sums


def _estimated_sums(store: RunStore, start: int, stop: int, width: int, sample: list[int]) -> Floats:
    """As `_sums`, scaled up from a sample. The map uses the same one, so it is read from disk once."""
    sums = _sums(store, start, stop, width, [trial for trial in sample if trial >= start])
    sizes = np.minimum(width, stop - np.arange(start, stop, width))
    return sums * (sizes / np.maximum(sums[:, 0], 1))[:, None]


def _merged(sums: Floats, factor: int) -> Floats:
    return np.add.reduceat(sums, range(0, len(sums), factor)) if len(sums) and factor > 1 else sums


def _means(sums: Floats) -> dict[str, Any]:
    columns = dict(zip(_SUMS, sums.T, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {name: columns[name] / columns[count] for name, count in _COUNT_OF.items()}
