"""`track` serves the data that follows an alignment."""

import pytest

import hil
from hil.policies.tracking.aim import lead_s, rounds_worth_sending
from hil.policies.values import TimeBudget

FAST = {"scenario.speed_kmh": 120, "period_s": 0.02, "trials": 110, "scenario.motion": True}


def swept(folder, options, **keys):
    keys = {**FAST, "snr_db": -8, **keys}
    [row] = hil.sweep(
        "drive", folder, policies="track", policy_options={"track": options}, overrides=keys
    ).rows
    return row


def test_it_aims_at_the_middle_of_the_time_that_is_left_for_data():
    time = TimeBudget(left_s=0.02, round_s=0.002, pilot_s=1e-5)
    assert lead_s(time, 2, 200) == pytest.approx((0.006 + 0.02) / 2)
    assert lead_s(time, 20, 200) == 0.02
    assert (rounds_worth_sending(time), rounds_worth_sending(time._replace(left_s=0.5))) == (1, 3)


@pytest.mark.filterwarnings("ignore:waveform.sync is beacon")
def test_aiming_delivers_more_than_the_same_pilots_do_without(tmp_path):
    keys = {"waveform.sync": "beacon"}
    aimed, behind = (
        swept(tmp_path / "a", {}, **keys),
        swept(tmp_path / "b", {"aim": False, "rounds": 1}, **keys),
    )
    assert aimed.rounds == behind.rounds == 1
    assert aimed.spectral_efficiency > behind.spectral_efficiency + 0.3


def test_in_a_still_channel_it_aims_only_if_told_to(tmp_path):
    still = {"scenario.motion": False, "trials": 10}
    assert swept(tmp_path / "a", {}, **still).rounds == 4
    assert swept(tmp_path / "b", {"aim": True}, **still).rounds == 1
    with pytest.raises(hil.InputError, match="Set period_s"):
        swept(tmp_path / "c", {"aim": True}, period_s=None, **still)
