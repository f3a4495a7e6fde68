"""Each fault is named on each driver where it can happen, and the next attempt is sound."""

import numpy as np
import pytest

from hil.errors import AttemptError
from hil.radio.findings import BenchError
from sim_backend.virtual.faults import Faults
from tests.radio.rig import needs_soapy, on_driver, opened, setup_for

pytestmark = needs_soapy

EVERYWHERE = {
    "underflow": "underflow",
    "write-timeout": "write-timeout",
    "write-error": "stream-error",
    "overflow": "overflow",
    "gap": "gap",
    "corruption": "corruption",
    "clipping": "clipping",
}
TIMED = {**EVERYWHERE, "late-burst": "late-burst"}
CAUSES = {
    "uhd": {**TIMED, **{name: name for name in ("lost-ack", "late-steering", "stuck-pin", "stall")}},
    "bladerf": {**TIMED, "lost-ack": "lost-ack"},
    "lime": {**TIMED, "overflow": "gap", "underflow": "late-burst"},
    "plutosdr": {**EVERYWHERE, "overflow": "gap", "stall": "stall"},
    "hackrf": EVERYWHERE,
}


@pytest.fixture(scope="module", params=CAUSES)
def bench(request, tmp_path_factory):
    driver = request.param
    profile, overrides = ("usrp-gpio", {}) if driver == "uhd" else ("pluto-external", on_driver(driver))
    with opened(setup_for(profile, tmp_path_factory.mktemp("bench"), {"snr_db": 0, **overrides})) as rig:
        yield driver, rig


def test_each_fault_is_named_and_leaves_no_trace(bench, monkeypatch):
    driver, rig = bench
    best = int(rig.true_powers().argmax())
    # To run dry, a burst must be longer than one of the driver's buffers.
    beams, repetitions = ([best], 40_000) if driver == "hackrf" else ([best ^ 1, best], 2000)
    clean = rig.snrs(beams, repetitions)
    for fault, cause in CAUSES[driver].items():
        with monkeypatch.context() as patch, pytest.raises(AttemptError) as caught:
            patch.setattr(Faults, "pick", lambda *_, fault=fault: fault)
            rig.snrs(beams, repetitions)
        assert (fault, caught.value.cause) == (fault, cause)
        assert np.sqrt(rig.snrs(beams, repetitions)) == pytest.approx(np.sqrt(clean), abs=0.8), fault


def test_an_unplugged_radio_ends_the_run_instead_of_being_retried(tmp_path):
    with opened(setup_for("usrp-gpio", tmp_path, {"profile.virtual.faults.unplug": 1})) as rig:
        with pytest.raises(BenchError, match=r"no such device\. Check its cable"):
            rig.send([0], 4)
        assert not rig.backend.state.transmitter_on
