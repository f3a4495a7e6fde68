"""Measures each transmit channel through a loopback, because their phases change at every start-up."""

import numpy as np

from hil.config.steering import Steering
from hil.errors import AttemptError
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Samples
from hil.radio.findings import BenchError
from hil.radio.steering.method import Port

_LENGTH, _PERIOD = 2048, 2304
_AMPLITUDE = 0.5
_ATTEMPTS = 3
_LEAST_SNR_DB = 30.0
"""About 1.3 degrees of error."""
_MOST_SPREAD_DB = 10.0
_CHECK = "frontend steering"


def measure_channels(port: Port, settings: Steering, channels: int) -> Complexes:
    """(channels,) complex gains, relative to the first channel's."""
    probe = _AMPLITUDE * maths.phasor(streams.uniforms(0, "loopback", [0], _LENGTH)[0])
    samples = np.zeros((channels, channels * _PERIOD), np.complex64)
    for channel in range(channels):
        samples[channel, channel * _PERIOD :][:_LENGTH] = probe
    heard = _exchange(port, settings, samples)
    if np.abs(heard.view(np.float32)).max() > 0.98:
        raise BenchError(
            _CHECK, "The loopback clips.", "Lower steering.loopback_gain_db, or add attenuation."
        )

    size = len(heard) + channels * _PERIOD
    matched = np.fft.ifft(np.fft.fft(heard - heard.mean(), size) * np.fft.fft(probe, size).conj())
    aligned = np.stack([matched[channel * _PERIOD :][: len(heard)] for channel in range(channels)])
    gains = aligned[:, np.abs(aligned).sum(axis=0).argmax()]
    # The quietest stretch of the capture is noise alone.
    blocks = heard[: len(heard) // 128 * 128].reshape(-1, 128)
    noise = np.quantile(blocks.var(axis=1), 0.05) * _LENGTH * _AMPLITUDE**2
    powers = np.abs(gains) ** 2
    weak = powers <= max(noise * 10 ** (_LEAST_SNR_DB / 10), powers.max() / 10 ** (_MOST_SPREAD_DB / 10))
    if weak.any():
        raise BenchError(
            _CHECK,
            f"The loopback hardly hears element {', '.join(map(str, np.flatnonzero(weak)))}.",
            "Check the couplers and cables to steering.loopback_channel, or raise steering.loopback_gain_db.",
        )
    return gains / gains[0]


def _exchange(port: Port, settings: Steering, samples: Samples) -> Samples:
    assert settings.loopback_channel is not None
    for _ in range(_ATTEMPTS):
        try:
            return port.loop_back(samples, settings.loopback_channel, settings.loopback_gain_db)
        except AttemptError as error:
            fault = error
    raise BenchError(_CHECK, f"The loopback measurement failed {_ATTEMPTS} times.", str(fault))
