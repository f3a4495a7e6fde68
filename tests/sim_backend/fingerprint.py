"""Prints a hash of the samples and receptions of every kind of frame, with every impairment."""

import hashlib

import numpy as np

from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.exact import streams
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from sim_backend.converter import Converter
from sim_backend.propagation import Propagation

SEARCHED = {"carrier_spread_ppm": 2, "clock_offset_ppm": 5, "max_delay_s": 1e-3, "phase_noise_hz": 50}
FAULTS = {"shared": {}, "preamble": SEARCHED, "bursts": SEARCHED | {"max_gap_s": 1e-3, "adc_bits": 14}}


def fingerprint():
    digest = hashlib.sha256()
    for sync, faults in FAULTS.items():
        for subcarriers in (1, 6):
            waveform = Waveform(sync=sync, subcarriers=subcarriers)
            impairments = Impairments(dc_offset_db=3, switching_s=4e-6 * (subcarriers > 1), **faults)
            modem, converter = Modem(waveform), Converter(impairments, 0)
            propagation = Propagation(waveform, impairments, 0)
            for trial, snr in enumerate([0.004, 0.04, 1.0, 300.0]):
                shot, repetitions = FrameId(trial, 0, 0), [3, 700, 41]
                responses = streams.normals(0, "test", [0, 1, 2 + trial], 2 * subcarriers).view(np.complex128)
                samples = converter.capture(
                    shot, propagation.carry(shot, modem.frame(repetitions), responses, snr)
                )
                heard = modem.receive(samples, repetitions)
                digest.update(samples.tobytes() + heard.averages.tobytes())
                digest.update(repr((heard.noise_power, heard.offset_hz, heard.spans)).encode())
    return digest.hexdigest()


if __name__ == "__main__":
    print(fingerprint())
