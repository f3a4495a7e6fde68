"""A quick look at whether samples are plain noise, which spares most captures the cleaning."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes
from hil.phy.cleaning.tones import LONGEST_FIT

_BLOCK = 16
_BURSTS = ((1, 2.9), (4, 1.9), (16, 1.45))  # blocks in a window, and their mean power over the floor
_PEAK, _BAND = 13.0, 2.2  # of one bin and of a group of bins, over the median group
_GROUP, _MOST_GROUPS = 48, 32


def looks_white(samples: Complexes, floor: float) -> bool:
    """Whether no stretch is louder than noise of this power, and no frequency stands out.

    The last bits of numpy's FFT vary with the CPU. They decide nothing: these thresholds lie below those of
    the exact tests that follow, which leave a capture as it is if they find nothing.
    """
    count = len(samples)
    totals = np.concatenate(
        [[0.0], np.add.reduceat(maths.power(samples), np.arange(0, count, _BLOCK)).cumsum()]
    )
    for blocks, threshold in _BURSTS:
        if (
            blocks < len(totals)
            and (totals[blocks:] - totals[:-blocks]).max() > threshold * blocks * _BLOCK * floor
        ):
            return False
    length = -(-count // -(-count // LONGEST_FIT))
    size = 1 << (length - 1 if length > 1024 else 2 * length - 1).bit_length()
    groups = min(1 << max((length // _GROUP).bit_length() - 1, 0), _MOST_GROUPS)
    for first in range(0, count, length):
        powers = maths.power(np.fft.fft(samples[first : first + length], size))
        means = np.sort(powers.reshape(groups, -1).sum(1)) * (groups / size)
        usual = means[groups // 2]
        if powers.max() > _PEAK * usual or means[-1] > _BAND * usual:
            return False
    return True
