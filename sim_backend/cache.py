"""Remembers what was computed for a sample, within a fixed amount of memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hil.exact.arrays import Ints

_SWEEP_BYTES = 64 << 20
_LIVE_BYTES = 12 << 20
"""Asked for one sample at a time, a cache touches no more than this, which keeps each role small."""


class SampleCache:
    """`compute` maps samples (T,) to rows (T, *shape), and gets at most `batch` samples at a time.

    A miss on one sample computes at most `ahead`, which bounds the pause.
    """

    def __init__(
        self,
        compute: Callable[[Ints], NDArray[Any]],
        *,
        samples: int,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        batch: int,
        ahead: int,
    ) -> None:
        self._compute, self._batch = compute, batch
        row_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        self._rows = np.empty((min(samples, max(1, _SWEEP_BYTES // row_bytes)), *shape), dtype)
        self._live_rows = min(samples, max(1, _LIVE_BYTES // row_bytes))
        self._ahead = min(self._live_rows, ahead)
        self._slots = np.full(samples, -1, dtype=np.int64)
        self._used = 0

    def get(self, samples: Ints, drawn: Ints) -> NDArray[Any]:
        """Rows for `samples`. A miss on one also computes those after it in `drawn`, which is far cheaper."""
        if len(samples) == 1:
            sample = int(samples[0])
            if self._slots[sample] < 0:
                self._prefetch(np.concatenate([samples, drawn[np.logical_or.accumulate(drawn == sample)]]))
            slot = self._slots.item(sample)
            return self._rows[slot : slot + 1].copy()
        slots = self._slots[samples]
        missing = np.flatnonzero(slots < 0)
        if not len(missing):
            return self._rows.take(slots, axis=0)
        # A batch keeps what is there: with more samples than room, evicting would leave nothing to hit.
        self._store(np.unique(np.asarray(samples)[missing])[: len(self._rows) - self._used])
        slots = self._slots[samples]
        rows = self._rows.take(slots, axis=0)
        missing = np.flatnonzero(slots < 0)
        for start in range(0, len(missing), self._batch):
            part = missing[start : start + self._batch]
            rows[part] = self._compute(np.asarray(samples)[part])
        return rows

    def held(self, samples: Ints) -> NDArray[Any] | None:
        """Their rows, if none has to be computed."""
        slots = self._slots[samples]
        return self._rows.take(slots, axis=0) if (slots >= 0).all() else None

    def _prefetch(self, samples: Ints) -> None:
        wanted = np.unique(samples[: self._ahead])
        if self._used + np.count_nonzero(self._slots[wanted] < 0) > self._live_rows:
            self._slots[:] = -1
            self._used = 0
        self._store(wanted[self._slots[wanted] < 0])

    def _store(self, samples: Ints) -> None:
        for start in range(0, len(samples), self._batch):
            part = samples[start : start + self._batch]
            self._rows[self._used : self._used + len(part)] = self._compute(part)
            self._slots[part] = np.arange(self._used, self._used + len(part))
            self._used += len(part)
