"""How close `hil calibrate` brings virtual arrays with errors of 40 degrees and 2 dB to a perfect one.

The loss is computed from the simulator's true errors and the calibration, and not from what was measured.
"""

import argparse
from typing import Any

import numpy as np

import hil
from hil.arrays.phase_retrieval import loss_db
from hil.config.impairments import Impairments
from hil.files.display import aligned
from sim_backend.array import SimulatedArray

ERRORS = {"element_gain_error_db": 2.0, "element_phase_error_deg": 40.0}
_NO_WIRING = {"virtual.wiring": None}
_OWN_CLASS = {"steering": None, "steering.method": "weights", "steering.array_class": "a.py:A", **_NO_WIRING}
_UNSTATED = {"steering.element_gain_db": None, "steering.element_phase_deg": None, **_NO_WIRING}
BENCHES: dict[str, tuple[str, dict[str, Any]]] = {
    "digital, 4 elements": ("usrp-digital", _UNSTATED),
    "Phaser, 8": ("adalm-phaser", {}),
    "BBox, 16": ("tmytek-bbox", {"steering.bbox.antenna_kit": None}),
    "own class, 64": ("pluto-external", _OWN_CLASS),
}


def losses_db(profile: str, keys: dict[str, Any], seed: int) -> tuple[float, float, float]:
    """The true loss before and after, and the loss after as the calibration reports it."""
    impairments = {f"impairments.{key}": value for key, value in ERRORS.items()}
    result = hil.calibrate(profile, virtual=True, overrides={**keys, **impairments, "seed": seed})
    count, purpose = len(result.gain_db), "ue " * (result.side == "ue") + "element errors"
    array = SimulatedArray(hil.Codebook(count), Impairments.model_validate(ERRORS), seed, purpose)
    truth = array.distort(np.ones((1, count, 1), np.complex128)).ravel().conj()
    found = 10 ** (result.gain_db / 20) * np.exp(1j * np.radians(result.phase_deg))
    return loss_db(truth), loss_db(truth / found), result.loss_after_db


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--snr-db", type=float, default=30.0, help="of a full-power pilot on a perfect beam")
    arguments = parser.parse_args()
    rows = [("Array", "Before, mean", "After, worst", "Reported, worst")]
    for name, (profile, keys) in BENCHES.items():
        keys = {**keys, "snr_db": arguments.snr_db - 20}  # these profiles back their pilots off by 20 dB
        before, after, reported = np.array(
            [losses_db(profile, keys, seed) for seed in range(arguments.seeds)]
        ).T
        rows.append((name, f"{before.mean():.2f} dB", f"{after.max():.3f} dB", f"{reported.max():.3f} dB"))
    print("\n".join(aligned(rows)))


if __name__ == "__main__":
    main()
