"""Both ends of a synchroniser, over air that is written here with numpy alone."""

import numpy as np

from hil.config.waveform import Waveform
from hil.phy.modem import Modem
from hil.phy.sync.readings import ClockReading
from hil.phy.sync.synchroniser import Synchroniser

UE_EPOCH_NS = 1_800_000_000_123_456_000  # a GPS time, which no float holds
NOISE = 0.01


class Bench:
    """Two radios at 1 MS/s. `gains` are the beams' powers."""

    def __init__(
        self, snr_db, gains, *, offset_hz=0.0, delay=37, spur=0.0, steady=True, seed=0, air=None, **keys
    ):
        """`air` gives what else is heard at these sample numbers, over the noise's RMS."""
        self.air = air
        self.modem = Modem(Waveform(**{"sync": "beacon", "pilot_backoff_db": 0, **keys}))
        self.amplitudes = NOISE * np.sqrt(np.array(gains) * 10 ** (snr_db / 10) / self.modem.pilot_energy)
        self.offset_hz, self.delay, self.spur, self.steady = offset_hz, delay, spur, steady
        self.random, self.now_ns, self.sent = np.random.default_rng(seed), 0, []
        self.sync = Synchroniser(self.modem.waveform, self, snr_db=snr_db, budget=256)
        self.sync.restore(0, b"")

    def read_clock(self, side, trial):
        epoch_ns = UE_EPOCH_NS * (side == "ue")
        return ClockReading(self.now_ns + epoch_ns, 1, self.now_ns // 10**9 * 10**9 + epoch_ns)

    def retry(self, step):
        return step()

    def noise(self, count):
        return NOISE * (self.random.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2) + 3)

    def sound(self, trial, number, beam, beacon, place):
        window, signal = place(self.read_clock("frontend", trial)), self.modem.beacon(beacon).samples
        self.sent.append(signal)
        self.now_ns = window.send_ns + 1000 * len(signal)
        time = np.arange(beacon.captured)
        index = time + (window.capture_ns - UE_EPOCH_NS - window.send_ns) // 1000 - self.delay
        heard = np.where((index >= 0) & (index < len(signal)), signal.take(index, mode="clip"), 0)
        turns = self.offset_hz * time / 1e6 + (0 if self.steady else self.random.random())
        capture = self.amplitudes[beam] * heard * np.exp(2j * np.pi * turns) + self.noise(len(time))
        capture += self.spur * NOISE * np.exp(2j * np.pi * 0.27 * time)
        if self.air:
            capture += NOISE * self.air(time + (window.capture_ns - UE_EPOCH_NS) // 1000)
        return self.modem.sound(capture.astype(np.complex64), beacon)
