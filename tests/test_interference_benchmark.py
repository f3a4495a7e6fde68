"""The interference benchmark's figures can show a receiver that fails."""

import warnings

import numpy as np

from benchmarks.interference import Outcomes, _loss, false_locks
from hil.errors import HilWarning


def test_an_unscored_trial_counts_as_a_loss():
    before, after = (Outcomes(np.array(gains), None, None, 0, 0) for gains in ([1, 1], [1, np.nan]))
    assert _loss([(before, after)]).startswith("0.500")


def test_with_no_transmitter_bursts_give_a_false_lock_to_the_plain_waveform_alone():
    bursts = {"duration_s": 2e-4, "power_db": 20, "duty": 0.05}
    keys = {"snr_db": -14, "policy": "bayes", "seed": 1, "impairments.bursts": bursts}
    with warnings.catch_warnings(action="ignore", category=HilWarning):
        assert false_locks("timed", {**keys, "waveform.scramble": False}) == (1, 1)
        assert false_locks("timed", keys) == (0, 1)
