"""`hil.from_sionna` against a stand-in for Sionna RT. check_sionna.py runs these against the library."""

import numpy as np
import pytest

import hil
from hil.radio.world import open_world
from tests.datasets import sionna_stand_in

PERIOD_S = 0.1
MOVING = {"scenario.motion": True, "period_s": PERIOD_S}
TOLERANCE = 5e-3
"""Sionna works in single precision, in which the phase of a long path is off by about 1e-3 radians."""


@pytest.fixture
def rt():
    return sionna_stand_in


def planar(rt, rows, columns, polarization="V", **more):
    return rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization=polarization, **more)


@pytest.fixture
def scene(rt):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency, scene.tx_array, scene.rx_array = 28e9, planar(rt, 2, 4), planar(rt, 1, 1)
    scene.add(rt.Transmitter("mast", position=[0, -7, 6], orientation=[1.3, 0.2, -0.1]))
    return scene


def drive(rt, scene, lane_m=0.0, speed=10.0, count=6, x_m=-9.0, **options):
    for name in list(scene.receivers):
        scene.remove(name)
    for step in range(count):
        position = [x_m + 4.0 * step, lane_m, 1.5]
        scene.add(
            rt.Receiver(f"r{step}", position, orientation=[0.3 * step, 0.1, 0.2], velocity=[speed, 0, 0])
        )
    return rt.PathSolver()(scene, max_depth=2, samples_per_src=20_000, refraction=False, **options)


def in_our_order(cfr, ue_rows, rows):
    """(receivers, antennas, times, frequencies). Sionna counts down the columns, and we along the rows."""
    count, at_ue, at_station, *rest = cfr.shape
    split = cfr.reshape(count, at_ue // ue_rows, ue_rows, at_station // rows, rows, *rest)
    return split.transpose(0, 2, 1, 4, 3, 5, 6).reshape(count, at_ue * at_station, *rest)


def error(ours, theirs):
    """Of the worst sample, relative to its norm."""
    flat = (len(ours), -1)
    return max(
        np.linalg.norm((ours - theirs).reshape(flat), axis=1) / np.linalg.norm(theirs.reshape(flat), axis=1)
    )


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("ue_side", [1, 2])
def test_the_simulator_plays_sionnas_cfr_over_time(rt, scene, tmp_path, saved, ue_side):
    scene.rx_array, kept = planar(rt, ue_side, ue_side), []

    def traces():
        for lane_m in (0.0, 1.0, 3.0):
            kept.append(drive(rt, scene, lane_m, speed=4 / PERIOD_S))
            yield kept[-1]

    dataset = hil.from_sionna(scene, traces(), tmp_path / "d.npz")
    keys = MOVING | {"in_order": True, "waveform.subcarriers": 4, "waveform.bandwidth_hz": 200e6}
    if saved:
        keys |= {"array.elements": 4, "array.rows": 2}
        keys |= {"ue_array.elements": 2, "ue_array.rows": 2} if ue_side > 1 else {}
    pipeline = hil.resolve(
        "street", dataset=tmp_path / "d.npz" if saved else dataset, overrides=keys
    ).pipeline
    world, rate_hz, steps = open_world(pipeline), 4e3, 41
    samples = world.draw(np.arange(6)).samples
    played = np.stack([world.responses_at(samples, np.full(6, n / rate_hz)) for n in range(steps)], axis=2)

    band_hz = list(pipeline.waveform.frequencies_hz)
    cfr = kept[-1].cfr(band_hz, sampling_frequency=rate_hz, num_time_steps=steps, out_type="numpy")[:, :, 0]
    weights = pipeline.codebook().weights_of(np.arange(played.shape[1]))
    expected = np.einsum("rnsf,bn->rbsf", in_our_order(cfr, ue_side, 2), weights)
    expected /= np.sqrt((abs(expected[:, :, 0]) ** 2).mean(axis=2).max(axis=1))[:, None, None, None]
    print(f"error against cfr: {error(played, expected):.1e}")
    assert error(played, expected) < TOLERANCE
    assert error(played[:, :, :1] + 0 * played, expected) > 1  # which a channel that stood still would have


@pytest.mark.parametrize("polarisation", [0, 1])
def test_the_chosen_transmitter_and_polarisation(rt, scene, polarisation):
    scene.tx_array, scene.rx_array = planar(rt, 2, 4, "VH"), planar(rt, 1, 2, "VH")
    scene.add(rt.Transmitter("roof", position=[5, 6, 9], orientation=[-2.0, 0.4, 0.3]))
    paths = drive(rt, scene)
    with pytest.raises(hil.InputError, match="one of: mast, roof"):
        hil.from_sionna(scene, paths)
    with pytest.raises(hil.InputError, match="the arrays have 2"):
        hil.from_sionna(scene, paths, transmitter="roof", polarisation=2)
    dataset = hil.from_sionna(scene, paths, transmitter="roof", polarisation=polarisation)
    cfr = paths.cfr([0.0], out_type="numpy")[:, :, 1].reshape(6, 2, 2, 2, 8, 1, 1)[
        :, polarisation, :, polarisation
    ]
    assert error(dataset.channels.conj(), in_our_order(cfr, 1, 2)[:, :, 0]) < TOLERANCE
    assert dataset.columns["heading_deg"] == pytest.approx(
        (90 - np.degrees(0.3 * np.arange(6))) % 360, abs=1e-3
    )


def test_one_traced_antenna_serves_any_array(rt, scene):
    whole = hil.from_sionna(scene, drive(rt, scene))
    scene.tx_array = planar(rt, 1, 1)
    single = hil.from_sionna(scene, drive(rt, scene), overrides={"array.elements": 4, "array.rows": 2})
    # The first element is off the array's centre, so the paths add up in other phases.
    for ours, theirs in (
        (single.paths.gains, whole.paths.gains),
        (single.paths.doppler_hz, whole.paths.doppler_hz),
    ):
        assert np.sort(abs(ours)) == pytest.approx(np.sort(abs(theirs)), rel=1e-3)
    assert single.channels.shape == whole.channels.shape


def test_drives_and_times(rt, scene):
    dataset = hil.from_sionna(scene, (drive(rt, scene, lane_m, 8.0) for lane_m in (0.0, 1.0, 2.0, 3.0, 4.0)))
    assert dataset.times_s == pytest.approx(np.tile(0.5 * np.arange(6), 5))
    assert [set(part.positions[:, 1]) for part in dataset.split()] == [{0, 1, 2, 3}, {4}]
    direct = dataset.paths.doppler_hz[0, abs(dataset.paths.gains[0]).argmax()]
    assert direct == pytest.approx(8 * 9 / np.linalg.norm([9, 7, 4.5]) * 28e9 / 299_792_458, rel=1e-4)

    backwards = drive(rt, scene, speed=-8.0)
    assert hil.from_sionna(scene, backwards).times_s is None
    named = hil.from_sionna(scene, backwards, drives=[7, 7, 7, 9, 9, 9], times_s=[2, 1, 0, 2, 1, 0])
    assert (named.scenes.tolist(), named.times_s.tolist()) == ([0, 0, 0, 1, 1, 1], [2, 1, 0, 2, 1, 0])
    with pytest.raises(hil.InputError, match="times_s must have a number for each of the 6 receivers"):
        hil.from_sionna(scene, backwards, times_s=[0, 1])


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_receivers_with_no_path_are_dropped(rt, scene):
    def buried():
        for name in list(scene.receivers):
            scene.remove(name)
        scene.add(rt.Receiver("below", [100.0, 0, -500]))
        return rt.PathSolver()(scene, max_depth=0, refraction=False)

    dataset = hil.from_sionna(scene, (each() for each in (buried, lambda: drive(rt, scene))))
    assert (len(dataset), dataset.dropped) == (6, {"no path": 1})
    with pytest.raises(hil.InputError, match="no path to any receiver"):
        hil.from_sionna(scene, buried())


def test_receivers_without_velocities_cannot_move(rt, scene):
    with pytest.raises(hil.InputError, match="cannot move: no path has a Doppler shift"):
        hil.from_sionna(scene, drive(rt, scene, speed=0.0)).moving_paths()


def test_the_file_of_receivers_that_stand_keeps_the_array_and_serves_any_band(rt, scene, tmp_path):
    paths, band_hz = drive(rt, scene, speed=0.0), [-5e7, 5e7]
    hil.from_sionna(scene, paths, tmp_path / "d.npz")
    dataset = hil.load_dataset(tmp_path / "d.npz", frequencies_hz=band_hz)
    cfr = in_our_order(paths.cfr(band_hz, out_type="numpy")[:, :, 0], 1, 2)[:, :, 0]
    assert dataset.array.rows == 2 and error(dataset.channels.conj(), cfr) < TOLERANCE
    summary = hil.data(tmp_path / "d.npz")
    assert summary["max_doppler_hz"] is None and "nothing had a velocity" in summary["still_because"]


def test_what_cannot_be_used_is_refused(rt, scene, tmp_path):
    def refused(message, paths, *more):
        with pytest.raises(hil.InputError, match=message):
            hil.from_sionna(scene, paths, *more)

    refused("synthetic_array=True", drive(rt, scene, count=1, synthetic_array=False))
    refused("pass a generator", [drive(rt, scene, lane_m) for lane_m in (0.0, 1.0)])
    paths = drive(rt, scene)
    refused("what PathSolver returns", paths.cfr([0.0], out_type="numpy"))
    refused("must end in .npz", paths, tmp_path / "d.csv")
    (tmp_path / "d.npz").write_text("mine")
    refused("d.npz", paths, tmp_path / "d.npz")
    assert (tmp_path / "d.npz").read_text() == "mine"
    scene.transmitters["mast"].orientation = [1.0, 0.2, -0.1]
    refused("scene has changed", paths)

    def retuned():
        for scene.frequency in (28e9, 30e9):
            yield drive(rt, scene)

    refused("differs between the traces", retuned())
    scene.tx_array = planar(rt, 2, 4, vertical_spacing=0.7)
    refused("one spacing for rows and columns", drive(rt, scene))
