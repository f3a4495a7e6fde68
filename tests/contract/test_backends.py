"""What every backend must do.

HIL_TEST_PROFILE=bench.yaml adds your real radios, and then these tests TRANSMIT. Keep the UE still, within
reach of the array.
"""

import json
import os

import numpy as np
import pytest

from hil.errors import AttemptError, RunError
from hil.experiment.resolution import resolve
from hil.radio.interfaces import FrameId
from tests.radio.rig import IN_PARTS, PROFILES, needs_soapy, on_driver, opened, setup_for

pytestmark = IN_PARTS  # on a B2xx

STRONG = {"snr_db": 0}
REAL = os.environ.get("HIL_TEST_PROFILE")
BENCHES = [
    "sim",
    *(pytest.param(name, marks=needs_soapy) for name in (*PROFILES, "hackrf")),
    *(["real"] if REAL else []),
]


def _setup(name, folder):
    if name == "sim":
        return resolve("street", overrides={**STRONG, "waveform.sync": "preamble"})
    if name == "real":
        return setup_for(REAL, folder, {"prior.model": None}, virtual=False)
    if name in ("bladerf-external", "limesdr-gpio"):
        return setup_for(name, folder, {**STRONG, "prior.model": None, "array.elements": 16})
    if name in PROFILES:
        return setup_for(name, folder, STRONG)
    small = {"array.elements": 4}
    return setup_for("pluto-external", folder, {**STRONG, **on_driver(name), **small})


@pytest.fixture(scope="module", params=BENCHES)
def rig(request, tmp_path_factory):
    with opened(_setup(request.param, tmp_path_factory.mktemp("bench"))) as rig:
        yield rig


@pytest.fixture(scope="module")
def sweep(rig):
    return rig.snrs(range(rig.beams), 64).mean(axis=1)


@pytest.fixture(scope="module")
def extremes(sweep):
    return int(sweep.argmax()), int(sweep.argmin())


def test_a_sweep_shows_the_beams(rig, sweep):
    assert sweep.max() > 4 * sweep.min()
    if rig.backend.world() is not None:
        truth = rig.true_powers().mean(axis=1)
        assert np.sqrt(sweep / sweep.max()) == pytest.approx(np.sqrt(truth), abs=0.08)


def test_each_slot_goes_out_on_its_own_beam(rig, extremes):
    best, worst = extremes
    snrs = rig.snrs([worst, best, best, worst, best]).mean(axis=1)
    assert snrs[[1, 2, 4]].min() > 3 * snrs[[0, 3]].max()
    assert snrs[[1, 2, 4]].max() < 1.5 * snrs[[1, 2, 4]].min()


def test_pilots_lie_below_full_power_by_the_backoff(rig, extremes):
    full, backed_off = (rig.snrs(extremes[:1], 4096, full_power=full).mean() for full in (True, False))
    assert 10 * np.log10(full / backed_off) == pytest.approx(rig.pipeline.waveform.pilot_backoff_db, abs=1.5)
    if rig.backend.world() is not None:
        assert 10 * np.log10(backed_off) == pytest.approx(rig.pipeline.snr_db, abs=0.5)


def test_a_capture_is_plain_samples_within_full_scale(rig, extremes):
    samples = rig.capture(extremes)
    assert samples.dtype == np.complex64 and samples.ndim == 1
    assert len(samples) >= rig.modem.length([16, 16])
    assert 0 < np.abs(samples.view(np.float32)).max() <= 1


def test_arming_again_forgets_the_last_frame(rig, extremes):
    best, worst = extremes
    rig.send([best, worst], 16)
    snrs = rig.snrs([worst, best]).mean(axis=1)
    assert snrs[1] > 3 * snrs[0]


def test_the_transmitter_can_be_stopped_at_any_time_and_sends_again(rig, extremes):
    before = rig.snrs(extremes[:1]).mean()
    rig.transmitter.stop()
    rig.transmitter.stop()
    assert rig.snrs(extremes[:1]).mean() == pytest.approx(before, rel=0.4)


def test_holding_a_beam_does_not_disturb_the_next_frame(rig, extremes):
    best, worst = extremes
    rig.steerer.select(worst)
    snrs = rig.snrs([best, worst]).mean(axis=1)
    assert snrs[0] > 3 * snrs[1]


def test_a_beam_that_does_not_exist_is_refused(rig):
    with pytest.raises(RunError, match=f"beams 0 to {rig.beams - 1}") as caught:
        rig.send([0, rig.beams], 1)
    assert not isinstance(caught.value, AttemptError)


def test_collecting_twice_is_an_error_and_never_an_old_capture(rig, extremes):
    rig.capture(extremes)
    with pytest.raises(RunError):
        rig.receiver.collect(1.0)


@pytest.mark.parametrize("side", ["frontend", "ue"])
def test_either_end_can_restart_while_the_other_stays(rig, extremes, side):
    rig.receiver.arm(FrameId(0, 0, 1 << 40), 100)
    rig.close(side)
    rig.open(side)
    snrs = rig.snrs(extremes).mean(axis=1)
    assert snrs[0] > 3 * snrs[1]


def test_a_trial_keeps_its_position(rig):
    first, again = rig.locator.locate(0), rig.locator.locate(0)
    assert first.position == again.position
    assert np.isfinite(first.features).all()


def test_the_description_can_be_stored(rig):
    description = rig.backend.describe()
    assert json.loads(json.dumps(description, allow_nan=False)) == description
