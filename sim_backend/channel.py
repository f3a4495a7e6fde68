"""What the beams and the channel do to a frame's samples."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Ints
from hil.phy.frame import Frame, Segment
from hil.phy.pilots import Pilots
from hil.phy.transforms import convolve_integers, dft, to_integers


def channel_taps(responses: Complexes, pilots: Pilots) -> Complexes:
    """(..., taps) FIR filters at the sample rate whose gain on subcarrier k is `responses[..., k]`.

    Tap i has a delay of i - taps // 2 samples, as `numpy.convolve(mode="same")` has it. A single carrier
    gives a single tap. The response repeats across the band, so the preamble meets the same channel.
    """
    count = pilots.subcarriers
    if count == 1:
        return responses
    spacing = pilots.symbol // count
    delays = np.arange(count) - count // 2
    profile = dft(responses.conj()).conj()[..., delays % count]
    turns = maths.phasor(delays * (spacing * pilots.frequencies[0]))
    taps = np.zeros((*responses.shape[:-1], 2 * (count // 2) * spacing + 1), dtype=np.complex128)
    taps[..., : count * spacing : spacing] = maths.multiply(profile, turns) * (1 / count)
    return taps


def through_beams(frame: Frame, taps: Complexes, switching: float = 0.0) -> Complexes:
    """The frame with slot i through `taps[i]`, fading in from the slot before over `switching` samples."""
    samples = frame.samples.astype(np.complex128)
    if taps.shape[1] == 1 and not switching:
        gains = taps[[slot for _, _, slot in frame.segments], 0]
        return maths.multiply(samples, gains.repeat([stop - start for start, stop, _ in frame.segments]))
    reach = taps.shape[1] // 2
    out = np.zeros(len(samples) + 2 * reach, dtype=np.complex128)
    before = None
    for start, stop, slot in frame.segments:
        piece = samples[start:stop]
        if switching:
            share = np.minimum((np.arange(len(piece)) + 0.5) / switching, 1.0)
            if before is not None:
                out[start : stop + 2 * reach] += _filtered(piece * (1 - share), taps[before])
            piece = piece * share
        out[start : stop + 2 * reach] += _filtered(piece, taps[slot])
        before = slot
    return out[reach : reach + len(samples)]


def _filtered(samples: Complexes, taps: Complexes) -> Complexes:
    if len(taps) == 1:
        return maths.multiply(samples, taps)
    whole, scale = to_integers(np.pad(samples, len(taps) - 1), 20)
    kernel, kernel_scale = to_integers(taps, 14)
    return convolve_integers(whole, kernel[None])[0] * (1 / scale / kernel_scale)


def in_blocks(frame: Frame, block: int) -> tuple[Frame, Ints, Ints]:
    """The frame with its slots cut at every `block` samples, and the block and the slot of each part."""
    parts = [
        (max(start, number * block), min(stop, (number + 1) * block), number, slot)
        for start, stop, slot in frame.segments
        for number in range(start // block, (stop - 1) // block + 1)
    ]
    segments = tuple(Segment(start, stop, part) for part, (start, stop, _, _) in enumerate(parts))
    _, _, blocks, slots = np.array(parts).T
    return Frame(frame.samples, segments), blocks, slots
