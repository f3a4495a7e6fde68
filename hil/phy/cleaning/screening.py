"""A quick look at whether samples are plain noise, which spares most captures the cleaning.

White noise fails it about once in 500 captures, and then only takes longer.
"""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats
from hil.phy.transforms import dft

_BLOCK = 16
_BURSTS = ((1, 3.2), (4, 2.0), (16, 1.5))  # blocks in a window, and their mean power over the floor
_LULL = 0.42  # the same, for a window of four blocks that is too quiet
_PEAK, _BAND = 15.0, 2.2  # of one bin and of a group of bins, over the median group
_GROUP, _MOST_GROUPS = 48, 32
SPECTRUM_SAMPLES = 4096


def looks_steady(powers: Floats, floor: float, lulls: bool = True) -> bool:
    """Whether no stretch of samples with these powers is louder than noise at this floor.

    With `lulls` none may be much quieter either, as one is beside a burst that fills most of the time.
    """
    totals = np.zeros(-(-len(powers) // _BLOCK) + 1)
    np.add.reduceat(powers, np.arange(0, len(powers), _BLOCK)).cumsum(out=totals[1:])
    if lulls and len(totals) > 5 and (totals[4:-1] - totals[:-5]).min() < _LULL * 4 * _BLOCK * floor:
        return False
    return not any(
        (totals[blocks:] - totals[:-blocks]).max() > threshold * blocks * _BLOCK * floor
        for blocks, threshold in _BURSTS
        if blocks < len(totals)
    )


def looks_flat(samples: Complexes) -> bool:
    """Whether no frequency stands out in the last `SPECTRUM_SAMPLES` of these."""
    samples = samples[-SPECTRUM_SAMPLES:]
    count = len(samples)
    size = 1 << (count - 1 if count > 1024 else 2 * count - 1).bit_length()
    groups = min(1 << max((count // _GROUP).bit_length() - 1, 0), _MOST_GROUPS)
    excess = _excess(np.fft.fft(samples, size), groups)
    if abs(excess - 1) < 1e-9:  # so near that the FFT's last bits, which vary with the CPU, could decide
        excess = _excess(dft(np.pad(samples, (0, size - count))), groups)
    return excess <= 1


def _excess(spectrum: Complexes, groups: int) -> float:
    """The highest bin or group of bins, over its threshold."""
    powers = maths.power(spectrum)
    sums = sorted(powers.reshape(groups, -1).sum(1).tolist())
    highest = max(float(powers.max()) * (len(powers) // groups) / _PEAK, sums[-1] / _BAND)
    return float(highest / max(sums[groups // 2], 1e-300))
