"""Prints a hash of the samples and receptions of every kind of frame, with every impairment."""

import hashlib
import json
import tempfile
from pathlib import Path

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
LAB = {
    "spurs": [{"offset_hz": 251_500, "power_db": -12, "drift_hz_per_s": 30}],
    "bursts": {},
    "coloured_noise": [{"offset_hz": 2e5, "bandwidth_hz": 1.3e5, "density_db": 4}],
    "iq_gain_db": 0.5,
    "iq_phase_deg": 3,
    "carrier_leakage_db": -35,
    "compression": {"backoff_db": 4, "smoothness": 1.7},
    "synthesiser": {"in_band_dbc_hz": -80, "loop_bandwidth_hz": 3e4},
}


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


def lab_fingerprint():
    """The same for a lab's air, over recordings that are slower and faster than the receiver."""
    digest, waveform = hashlib.sha256(), Waveform(sync="preamble", subcarriers=6)
    frame, responses = Modem(waveform).frame([30]), np.ones((1, 6), complex)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noise.sigmf-meta")
        streams.normals(0, "test", [0], 320_000).tofile(path.with_suffix(".sigmf-data"))
        for rate_hz, first in ((640e3, None), (1.536e6, 10**11)):
            path.write_text(json.dumps({"global": {"core:datatype": "cf64_le", "core:sample_rate": rate_hz}}))
            impairments, shot = Impairments(noise_recording=str(path), **LAB), FrameId(7, 1, 0)
            signal = Propagation(waveform, impairments, 0).carry(shot, frame, responses, 30.0)
            digest.update(Converter(impairments, 0).capture(shot, signal, first=first).tobytes())
    return digest.hexdigest()


if __name__ == "__main__":
    print(fingerprint(), lab_fingerprint())
