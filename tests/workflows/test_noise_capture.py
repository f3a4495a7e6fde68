import numpy as np
import pytest
import sigmf

import hil
from hil.config.loading import load_profile
from hil.errors import HilWarning, InputError, RunError
from hil.radio.soapy.stream import Stream
from tests.radio.rig import needs_soapy, spy_on_calls

pytestmark = needs_soapy


def record(path, profile="usrp-gpio", **keywords):
    return hil.scope(profile, virtual=True, record_noise=path, **{"seconds": 0.05} | keywords)


def spoil_reads(monkeypatch, spoil):
    """`spoil(number, read, into)` stands in for each read of the receive stream."""
    real, numbers = Stream.read, iter(range(10**9))
    monkeypatch.setattr(
        Stream, "read", lambda self, into, wait: spoil(next(numbers), lambda: real(self, into, wait), into)
    )


@pytest.mark.parametrize(
    "profile", ["usrp-gpio", "usrp-single", "pluto-external", "usrp-pairs", "limesdr-gpio"]
)
def test_it_is_valid_sigmf_of_the_receivers_noise_and_nothing_is_sent(
    tmp_path, monkeypatch, benches, profile
):
    calls, settings = spy_on_calls(monkeypatch), load_profile(profile)
    recorded = record(tmp_path / "room.v2", profile)
    assert sorted(path.name for path in tmp_path.glob("room*")) == [
        "room.v2.sigmf-data",
        "room.v2.sigmf-meta",
    ]
    file = sigmf.fromfile(str(recorded.path))  # checks the checksum
    file.validate()
    samples, rate_hz = file.read_samples(), settings.waveform.rate_hz
    assert file.get_global_field("core:sample_rate") == rate_hz and len(samples) == round(0.05 * rate_hz)
    assert file.get_captures() == [{"core:sample_start": 0, "core:frequency": settings.ue.frequency_hz}]
    # The virtual noise is Gaussian, at -40 dBFS.
    powers = np.abs(samples - samples.mean()) ** 2
    assert powers.mean() == pytest.approx(1e-4, rel=0.03) and powers.std() == pytest.approx(1e-4, rel=0.05)
    assert recorded.power_dbfs == pytest.approx(-40, abs=0.1) and recorded.clipped == 0
    assert not [
        call for call in calls if call[2] == "writeStream" or (call[2], *call[3][:1]) == ("setupStream", 0)
    ]
    assert {call[0] for call in calls} == {"frontend" if profile == "usrp-single" else "ue"}
    assert not benches[0].state.transmitter_on


def test_the_ues_array_is_held_on_the_beam_asked_for(tmp_path, benches):
    record(tmp_path / "a", "usrp-pairs", ue_beam=3)
    assert benches[0].state.ue_entry == 3


def test_it_can_outlast_the_profiles_longest_capture_on_the_phaser_too(tmp_path):
    recorded = record(tmp_path / "a", "adalm-phaser", overrides={"ue.capture_s": 0.02})
    assert recorded.samples == round(0.05 * recorded.rate_hz)


@pytest.mark.parametrize("profile", ["usrp-gpio", "pluto-external"])
def test_lost_samples_leave_no_file(tmp_path, monkeypatch, profile):
    def lose_some(number, read, into):
        got = read()
        return read() if number > 8 and number % 4 == 3 and got.code > 1200 else got

    spoil_reads(monkeypatch, lose_some)
    with pytest.raises(RunError, match=r"None of 3 captures was unbroken.*lost about"):
        record(tmp_path / "out" / "room", profile, seconds=0.3)
    assert not (tmp_path / "out").exists()


def test_clipping_is_warned_of_and_stays_with_the_file(tmp_path, monkeypatch):
    def saturate(number, read, into):
        got = read()
        if number == 8:
            into[:7] = 1
        return got

    spoil_reads(monkeypatch, saturate)
    with pytest.warns(HilWarning, match="clipped 7 times.*Lower ue.gain_db"):
        recorded = record(tmp_path / "room")
    assert recorded.headroom_db == 0 and "clipped 7 times" in recorded.path.read_text()


@pytest.mark.parametrize("taken", ["room.sigmf-meta", "room.sigmf-data"])
def test_nothing_is_overwritten(tmp_path, benches, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(InputError, match=f"{taken} already exists"):
        record(tmp_path / "room.sigmf-meta")
    assert [path.read_text() for path in tmp_path.glob("room*")] == ["mine"] and not benches


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"seconds": 60}, "can last from 0.0164 to 15.097 s"),
        ({"seconds": float("nan")}, "--seconds is nan"),
        ({"beam": 0}, "`beam` has no use"),
        ({"watch": True}, "`watch` has no use"),
        ({"ue_beam": 0}, "no `ue_array`"),
    ],
)
def test_bad_input_is_refused_before_a_radio_opens(tmp_path, benches, keywords, message):
    with pytest.raises(InputError, match=message):
        record(tmp_path / "room", **keywords)
    assert not benches


def test_the_command_prints_where_it_is(hil, tmp_path):
    printed = hil.json(
        "scope", "--profile", "usrp-gpio", "--virtual", "--record-noise", tmp_path / "a", "--seconds", 0.1
    )
    assert printed["path"] == f"{tmp_path}/a.sigmf-meta" and printed["samples"] == 100_000
    assert (tmp_path / "a.sigmf-data").stat().st_size == 800_000
