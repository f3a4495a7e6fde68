"""Datasets for an array at the UE, and for a lab's own beams."""

import json

import numpy as np
import pytest

import hil
from hil.config.array import ArraySettings, link_codebook
from hil.config.dataset import DatasetSettings
from hil.datasets.convert import write_dataset
from hil.datasets.load import load_dataset
from hil.datasets.summary import summarise
from hil.errors import HilWarning, InputError

RANDOM = np.random.default_rng(0)
PLACES = {"positions": RANDOM.uniform(0, 500, (30, 2)), "scene": np.arange(30) // 6}
CHANNELS = RANDOM.normal(size=(30, 4, 8, 2)) + 1j * RANDOM.normal(size=(30, 4, 8, 2))
POWERS = RANDOM.uniform(size=(30, 4, 8)) ** 4
UE = ArraySettings(elements=4)


def saved(tmp_path, **arrays):
    np.savez(tmp_path / "d.npz", **PLACES, **arrays)
    return tmp_path / "d.npz"


def counts(data):
    return summarise(data, link_codebook(data.array, data.ue_array))["best_beam_counts"]


def tally(powers):
    return np.bincount(powers.reshape(len(powers), -1).argmax(axis=1), minlength=powers[0].size).tolist()


@pytest.mark.parametrize("ue_array", [UE, ArraySettings()])
@pytest.mark.parametrize("band", [1, 2])
def test_best_pairs_of_channels_are_the_peaks_of_a_2d_fft(tmp_path, ue_array, band):
    path = saved(tmp_path, channels=CHANNELS if band == 2 else CHANNELS[..., 0])
    data = load_dataset(path, ue_array=ue_array, frequencies_hz=(0.0, 1e6)[:band])
    assert (data.beams, data.array.elements, data.ue_array.elements) == (32, 8, 4)
    assert counts(data) == tally(
        (np.abs(np.fft.fft2(CHANNELS[..., :band].conj(), axes=(1, 2))) ** 2).sum(axis=3)
    )


def test_own_weights_at_both_ends(tmp_path):
    ue, own = CHANNELS[:3, :, 0, 0], CHANNELS[:5, 0, :, 1]
    np.save(tmp_path / "ue.npy", ue)
    np.save(tmp_path / "own.npy", own)
    keys = {"array.codebook": tmp_path / "own.npy", "ue_array.codebook": tmp_path / "ue.npy"}
    data = hil.data(saved(tmp_path, channels=CHANNELS[..., 0]), overrides=keys)
    expected = np.abs(np.einsum("tmn,um,bn->tub", CHANNELS[..., 0].conj(), ue, own))
    assert data["best_beam_counts"] == tally(expected)


@pytest.mark.parametrize(("kind", "name"), [("powers", "o.csv"), ("powers", "o.npz"), ("channels", "o.npz")])
def test_pairs_are_written_with_the_ues_axis(tmp_path, kind, name):
    data = load_dataset(
        saved(tmp_path, **{kind: POWERS if kind == "powers" else CHANNELS[..., 0]}), ue_array=UE
    )
    write_dataset(data, tmp_path / name)
    again = load_dataset(tmp_path / name, ue_array=ArraySettings())
    assert (again.ue_array.elements, again.array.elements) == (4, 8)
    assert np.array_equal(getattr(again, kind), getattr(data, kind))
    assert kind == "channels" or counts(again) == tally(POWERS)


def test_a_collection_of_pairs_reads_back_as_pairs(tmp_path):
    keys = {"array.elements": 4, "ue_array.elements": 2, "prior.model": None}
    hil.collect("pairs", out=tmp_path / "c.csv", trials=6, in_process=True, overrides=keys)
    data = load_dataset(tmp_path / "c.csv", ue_array=ArraySettings())
    assert (data.array.elements, data.ue_array.elements, list(data.columns)[-1]) == (4, 2, "heading_deg")


def test_data_that_does_not_fit_the_arrays_is_refused(tmp_path):
    np.save(tmp_path / "w.npy", CHANNELS[:8, 0, :5, 0])
    (tmp_path / "p.csv").write_text(
        "angle_deg," + ",".join(f"gain_db_{b}" for b in range(8)) + "\n0" + ",1" * 8 + "\n9" + ",2" * 8
    )
    flat = {"channels": CHANNELS[:, 0, :, 0]}
    for arrays, keys, message in [
        (flat, {"ue_array": UE}, "no axis for the UE"),
        ({"powers": POWERS[:, 0]}, {"ue_array": UE}, "no axis for the UE"),
        ({"powers": POWERS}, {"ue_array": ArraySettings(elements=2)}, "4 beams at the UE.*ue_array.elements"),
        (flat, {"array": ArraySettings(codebook=str(tmp_path / "w.npy"))}, "8 elements.*Transpose"),
        (flat, {"array": ArraySettings(patterns=str(tmp_path / "p.csv"))}, "patterns have no weights"),
    ]:
        with pytest.raises(InputError, match=message):
            load_dataset(saved(tmp_path, **arrays), **keys)


def test_labels_that_never_name_a_second_ue_beam_are_doubted(tmp_path):
    with pytest.warns(HilWarning, match="UE beam 0"):
        load_dataset(saved(tmp_path, beams=np.arange(30) % 8), array=ArraySettings(elements=8), ue_array=UE)


def rays(users):
    """Gain in dB, phase in radians, delay, and the azimuth and zenith at each end, for two paths."""
    low, high = np.array([[-90, -3, 1e-8, 0, 60, 0, 60], [-70, 3, 9e-8, 360, 120, 360, 120]])
    return np.moveaxis(np.random.default_rng(1).uniform(low, high, (users, 2, 7)), 2, 0)


def formula(gains, azimuth, zenith, ue_azimuth, ue_zenith):
    def steering(count, azimuth, zenith):
        return np.exp(
            1j
            * np.pi
            * np.arange(count)
            * (np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth)))[..., None]
        )

    pairs = np.einsum(
        "tl,tlm,tln->tmn", gains, steering(4, ue_azimuth, ue_zenith), steering(8, azimuth, zenith)
    )
    return pairs.reshape(len(gains), 32)


def traced(path, **settings):
    settings = DatasetSettings(**{"rotation_deg": 20, **settings})
    return load_dataset(path, array=ArraySettings(elements=8), ue_array=UE, settings=settings)


@pytest.mark.parametrize("turn", [None, 30, "random"])
def test_deepmimos_arrival_angles(tmp_path, turn):
    gain_db, phase, _, azimuth, zenith, ue_azimuth, ue_zenith = rays(30)
    held = {
        "power": gain_db,
        "phase": np.degrees(phase),
        "aod_az": azimuth,
        "aod_el": zenith,
        "aoa_az": ue_azimuth,
    }
    held |= {"aoa_el": ue_zenith, "rx_pos": RANDOM.uniform(0, 500, (30, 3)), "tx_pos": np.zeros((1, 3))}
    for key, values in held.items():
        np.savez(tmp_path / f"{key}_t000_tx000_r001.npz", **{key: values})
    data = traced(tmp_path, ue_rotation_deg=turn)
    facing = 90 - data.columns["heading_deg"][:, None]
    assert np.ptp(facing) > 200 if turn == "random" else facing == pytest.approx(turn or 0)
    gains = np.sqrt(10 ** (gain_db / 10) / 512) * np.exp(1j * phase)
    assert data.channels[..., 0] == pytest.approx(
        formula(gains, azimuth - 20, zenith, ue_azimuth - facing, ue_zenith), abs=1e-14
    )


@pytest.fixture
def room(tmp_path):
    """A Q-D scenario of 20 steps: step 3 has no path, and step 4 has one, written as a bare number."""
    (output := tmp_path / "Room/Output/Ns3/QdFiles").mkdir(parents=True)
    (inputs := tmp_path / "Room/Input").mkdir()
    keys = ("Gain", "Phase", "Delay", "AODAZ", "AODEL", "AOAAZ", "AOAEL")
    link = {
        key: [*values[:3].tolist(), [], values[4, 0], *values[5:].tolist()]
        for key, values in zip(keys, rays(20), strict=True)
    }
    lines = [{"TX": tx, "RX": 1 - tx, "PAA_TX": 0, "PAA_RX": 0, **link} for tx in (1, 0)]
    lines[0]["AODAZ"] = link["AOAAZ"]
    (output / "qdOutput.json").write_text("\n".join(map(json.dumps, lines)))
    (inputs / "paraCfgCurrent.txt").write_text(
        "ParameterName\tParameterValue\ntotalTimeDuration\t10\ncarrierFrequency\t60e9"
    )
    (inputs / "NodePosition0.dat").write_text("0.5,0.5,3")
    (inputs / "NodePosition1.dat").write_text("\n".join(f"0.5,{2 + step},1.2" for step in range(25)))
    (inputs / "NodeRotation1.dat").write_text("0.5,0,0\n")
    return tmp_path / "Room"


@pytest.mark.parametrize("whole_phase", [False, True])
def test_q_d_rays_become_channels(room, whole_phase):
    with (room / "Input/paraCfgCurrent.txt").open("a") as file:
        file.write(f"\nenablePhaseOutput\t{whole_phase:d}\n")
    gain_db, phase, delay, azimuth, zenith, ue_azimuth, ue_zenith = rays(20)
    gains = 10 ** (gain_db / 20) * np.exp(1j * (-phase if whole_phase else phase - 2 * np.pi * 60e9 * delay))
    gains[4, 1], kept = 0, np.arange(20) != 3
    for path in (room, room.parent, room / "Output/Ns3/QdFiles/qdOutput.json"):
        data = traced(path)
        assert data.channels[..., 0] == pytest.approx(
            formula(gains, azimuth - 20, zenith, ue_azimuth, ue_zenith)[kept], abs=1e-12
        )
    assert (data.dropped, data.ordered) == ({"no path": 1}, True)
    assert np.c_[data.positions[:, 1] - 2, data.times_s * 2] == pytest.approx(
        np.c_[np.arange(20), np.arange(20)][kept]
    )
    assert data.columns["heading_deg"] == pytest.approx(90 - np.degrees(0.5))
    assert load_dataset(room).settings.rotation_deg == 90


def test_q_d_keys_of_a_scenario_with_targets(room):
    plain, file = load_dataset(room), room / "Output/Ns3/QdFiles/qdOutput.json"
    keys = "tx rx paaTx paaRx gain phase delay aodAz aodEl aoaAz aoaEl".split()  # noqa: SIM905
    links = [dict(zip(keys, json.loads(line).values(), strict=True)) for line in file.read_text().split("\n")]
    file.write_text("\n".join(map(json.dumps, links)))
    assert np.array_equal(load_dataset(room).channels, plain.channels)


def test_q_d_default_carrier_is_checked_against_free_space(room):
    def trace(carrier_hz):
        delay_s = np.linspace([1e-8, 3e-8], [2e-8, 5e-8], 20)
        gain_db = -20 * np.log10(4 * np.pi * carrier_hz * delay_s) - [0, 10]
        angles = np.linspace([30, 50], [150, 70], 20)
        link = {"Delay": delay_s, "Gain": gain_db, "Phase": 0 * angles}
        link |= dict.fromkeys(("AODAZ", "AODEL", "AOAAZ", "AOAEL"), angles)
        link = {"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0} | {key: link[key].tolist() for key in link}
        (room / "Output/Ns3/QdFiles/qdOutput.json").write_text(json.dumps(link))
        return load_dataset(room)

    stated = trace(60e9)
    (room / "Input/paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\n")
    assert np.array_equal((default := trace(60e9)).channels, stated.channels)
    assert any("default of 60 GHz" in note for note in default.notes)
    with pytest.warns(UserWarning, match="too strong"):
        trace(28e9)


def test_q_d_inputs_may_come_from_a_spreadsheet(room):
    plain = load_dataset(room)
    for path in (room / "Input").iterdir():
        rows = [line.replace("\t", ",").split(",") for line in path.read_text().splitlines()]
        path.write_text("\n".join("".join(f'"{cell}";' for cell in row) for row in rows))
    again = load_dataset(room)
    for name in ("positions", "channels", "times_s"):
        assert np.array_equal(getattr(again, name), getattr(plain, name))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("Output/Ns3/QdFiles/qdOutput.json", lambda text: text[:-40], "line 2 is not one link"),
        (
            "Output/Ns3/QdFiles/qdOutput.json",
            lambda text: text.replace('"Phase": [[', '"Phase": [[0, '),
            "Phase must have",
        ),
        ("Output/Ns3/QdFiles/qdOutput.json", lambda text: text.splitlines()[0], "Its links are 1 to 0"),
        ("Input/NodePosition1.dat", lambda text: "\n".join(text.split()[:5]), "one for each of the 20 steps"),
        ("Input/NodePosition1.dat", lambda text: "x,y,z\n" + text, "line 1 must be three numbers"),
        ("Input/paraCfgCurrent.txt", lambda text: text.replace("60e9", "60"), "carrierFrequency"),
        ("Input/paraCfgCurrent.txt", lambda text: text.replace("\t10", "\t1,5"), "line 2: totalTimeDuration"),
        ("Input/paraCfgCurrent.txt", lambda text: text + "\nenablePhaseOutput\ttrue", "line 4: enablePhase"),
    ],
)
def test_a_faulty_q_d_scenario_is_named(room, name, change, message):
    (room / name).write_text(change((room / name).read_text()))
    with pytest.raises(InputError, match=message):
        load_dataset(room)
