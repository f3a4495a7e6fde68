"""The moving channel, against formulas and against the still drive."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.config.array import ArraySettings
from hil.config.loading import load_pipeline
from hil.datasets.moving_paths import MovingPaths
from hil.errors import InputError
from hil.phy.modem import Modem
from hil.policies.interface import Schedule, Schedules
from hil.radio.interfaces import FrameId
from hil.radio.world import PathResponses
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels
from sim_backend.propagation import Propagation
from sim_backend.world import open_world, scenario_dataset

WAVELENGTH_M = 299_792_458 / 28e9


def moving(speed_kmh=60, period_s=0.02, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return load_pipeline(
        "drive", {"scenario.motion": True, "scenario.speed_kmh": speed_kmh, "period_s": period_s} | keys
    )


def first_drive(world, most=3000):
    draws = world.draw(np.arange(most))
    return world.draw(np.flatnonzero(draws.drives == 0))


def test_the_direct_paths_shift_swings_past_the_mast_as_the_formula_says():
    world, speed = open_world(moving()), 60 / 3.6
    draws = first_drive(world)
    (x, y), velocity = draws.positions_m.T, np.diff(draws.positions_m[:2, 0])[0] / 0.02
    assert abs(velocity) == pytest.approx(speed)
    shifts_hz = world.paths_at(draws.samples, np.zeros(len(x))).doppler_hz[:, 0]
    nearest_m = np.hypot(y[0], 8 - 1.5)
    assert shifts_hz == pytest.approx(-velocity * x / np.hypot(x, nearest_m) / WAVELENGTH_M)
    assert shifts_hz[0] > 900 and shifts_hz[-1] < -900
    assert -np.diff(shifts_hz).min() / 0.02 == pytest.approx(speed**2 / WAVELENGTH_M / nearest_m, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"waveform__subcarriers": 3, "snr_reference": "channel", "impairments__phase_bits": 2},
        {"ue_array__elements": 4, "snr_reference": "drive", "scenario__change__at_trial": 20},
    ],
)
def test_each_path_turns_at_its_shift_and_all_add_up_to_the_channel_of_the_instant(keys):
    world = open_world(moving(120, array__elements=8, prior__model=None, **keys), wide=True)
    samples, zero = world.draw(np.arange(0, 40, 4)).samples, np.zeros(10)
    assert world.responses_at(samples, zero) == pytest.approx(world.responses(samples), abs=1e-6)
    now, soon = (world.paths_at(samples, zero + 0.007 + step) for step in (0, 1e-5))
    turns = np.angle((soon.responses * now.responses.conj()).sum(axis=(2, 3))) / (2 * np.pi)
    assert turns / 1e-5 == pytest.approx(now.doppler_hz, abs=25)  # the angle of departure turns too
    beams = np.arange(20).reshape(10, 2) % 8
    chosen = np.take_along_axis(world.powers_at(samples, zero + 0.007), beams, 1)
    assert np.array_equal(world.powers_at(samples, zero + 0.007, beams), chosen)


def test_a_period_later_the_channel_is_that_of_the_next_instant():
    world = open_world(moving(120, snr_reference="drive"))
    samples = first_drive(world).samples
    later = world.responses_at(samples[:-1], np.full(len(samples) - 1, 0.02))
    assert later == pytest.approx(world.responses(samples[1:]), abs=1e-6)


def test_the_gain_is_that_of_half_a_period_after_the_instant():
    twice_as_often = open_world(moving(period_s=0.01, scenario__motion=False))
    expected = twice_as_often.gains(np.arange(1, 100, 2))
    assert open_world(moving()).gains(np.arange(50)) == pytest.approx(expected, abs=1e-6)


def test_blockage_ramps():
    world = open_world(moving(30, snr_reference="drive"))
    samples, since_s = world.draw(np.arange(0, 2000, 100)).samples, np.arange(0, 1, 0.005)
    paths = world.paths_at(samples.repeat(len(since_s)), np.tile(since_s, len(samples)))
    levels_db = 10 * np.log10((np.abs(paths.responses) ** 2).sum(axis=(2, 3))).reshape(len(samples), -1, 6)
    assert np.ptp(levels_db[..., 0], axis=1).max() > 19
    assert np.abs(np.diff(levels_db, axis=1)).max() < 5


@pytest.mark.parametrize(("speed_kmh", "period_s"), [(3, 0.2), (30, 0.02), (120, 0.005)])
def test_cars_cross_the_same_stretch_at_any_speed_and_period(speed_kmh, period_s):
    still = first_drive(open_world(load_pipeline("drive"))).positions_m
    draws, step_m = first_drive(open_world(moving(speed_kmh, period_s))), speed_kmh / 3.6 * period_s
    assert draws.positions_m[0] == pytest.approx(still[0])
    assert draws.positions_m[-1] == pytest.approx(still[-1], abs=step_m)
    assert np.abs(np.diff(draws.positions_m[:, 0])) == pytest.approx(step_m)
    assert np.diff(draws.times_s) == pytest.approx(period_s)
    # The GPS error wanders with time, by about 1 m in 10 s.
    assert 0 < np.abs(np.diff(draws.features - draws.positions_m, axis=0)).max() < 0.5 * period_s


def test_training_sees_the_same_scenes_at_any_speed():
    small = {"array.elements": 2}
    still, fast = scenario_dataset(load_pipeline("drive", small)), scenario_dataset(moving(**small))
    assert np.array_equal(still.powers, fast.powers) and np.array_equal(still.positions, fast.positions)
    training, test = (set(part.positions[:, 1]) for part in still.split())
    driven = set(open_world(moving(120)).draw(np.arange(2000)).positions_m[:, 1])
    assert driven == test and not driven & training


def test_a_speed_without_motion_gives_the_same_instants_and_a_still_channel():
    world, still = open_world(moving()), open_world(moving(scenario__motion=False))
    samples = np.arange(50)
    assert np.array_equal(world.responses(samples), still.responses(samples))
    assert np.array_equal(still.responses_at(samples, np.ones(50)), still.responses(samples))


def test_the_low_band_is_that_of_the_still_drive_on_which_a_model_is_trained():
    keys = {"prior.features": [f"sub6_{beam}" for beam in range(8)], "prior.model": None}
    still, driven = (
        open_world(pipeline).draw(np.arange(400)).features
        for pipeline in (load_pipeline("drive", keys), moving(None, 0.05, **keys))
    )
    strongest = np.arange(400), still.argmax(axis=1)
    assert np.median(np.abs(driven - still)[strongest]) < 1  # in dB; the noise and the ramps differ
    assert (driven.argmax(axis=1) == strongest[1]).mean() > 0.9


def test_778_hz_cost_a_slot_of_512_us_2_4_db():
    pipeline = load_pipeline("drive")
    modem = Modem(pipeline.waveform)

    def one_path(times_s):
        turned = np.exp(2j * np.pi * 778 * times_s)
        return PathResponses(turned[:, None, None, None], np.full((len(times_s), 1), 778.0))

    propagation, frame = Propagation(pipeline.waveform, pipeline.impairments, 0), modem.frame((512,))
    heard = propagation.carry_moving(FrameId(0, 0, 0), frame, one_path, 1.0)
    average = np.vdot(frame.samples, heard) / np.abs(frame.samples * heard).sum()
    assert 20 * np.log10(abs(average)) == pytest.approx(-2.4, abs=0.01)
    assert np.angle(average) == pytest.approx(2 * np.pi * 778 * 255.5e-6, abs=1e-4)


@pytest.mark.parametrize(("sync", "follows"), [("shared", False), ("timed", True)])
def test_a_drawn_slot_is_the_mean_of_its_pilots_after_the_receivers_correction(sync, follows):
    keys = {"waveform__sync": sync, "waveform__max_offset_ppm": 0, "waveform__samples_per_pilot": 4}
    pipeline = moving(snr_db=60, snr_spread_db=0, **keys)
    batch, layout = SharedChannels(pipeline, False).batch(0, 6), Modem(pipeline.waveform).layout
    beams = (np.abs(batch.responses).argmax(axis=1) + np.arange(2)) % 64
    counts, measure = (128, 16), DrawnPilots(pipeline, batch).probe_all()
    one_by_one, begun_s = DrawnPilots(pipeline, batch).probe(0), 0.0
    for _ in range(2):
        averages = measure(Schedules(beams, np.tile(counts, (6, 1)))).averages
        assert np.array_equal(one_by_one(Schedule(tuple(beams[0]), counts)).averages, averages[0])
        for row, sample in enumerate(batch.samples):
            expected = []
            for beam, (start, length) in zip(beams[row], layout.plan(counts).spans, strict=True):
                times_s = begun_s + (start + np.arange(4, length, 8)) / 1e6
                heard = batch.world.responses_at(np.full(len(times_s), sample), times_s)[:, beam, 0]
                removed_hz = follows * batch.main_shifts_hz[row]
                expected.append(np.mean(heard * np.exp(-2j * np.pi * removed_hz * times_s)))
            turn = np.exp(1j * np.angle(np.vdot(averages[row], expected)))  # each round has its own phase
            assert averages[row, :, 0] * turn / 1e3 == pytest.approx(expected, abs=0.01)
        begun_s += layout.length(counts) / 1e6 + pipeline.round_cost_s
    kept = np.median(np.abs(averages[:, 0, 0])) / 1e3
    assert kept > 0.9 if follows else kept < 0.6


@pytest.mark.filterwarnings("ignore:.*is the best in all")
def test_traced_rows_are_played_at_any_period_and_in_between():
    times_s, shifts_hz = np.tile(np.arange(4) * 0.1, 5), np.tile([[700.0, -310.0]], (20, 1))
    gains = np.exp(-2j * np.pi * shifts_hz * times_s[:, None]) * [1, 0.5]
    ways = np.tile([[0.0, 1, 0], [0.5, 0.75**0.5, 0]], (20, 1, 1))
    paths = MovingPaths(gains, np.zeros((20, 2)), shifts_hz, ways, ways, 28e9)
    array = ArraySettings(elements=4)
    dataset = hil.make_dataset(
        positions=np.stack([10 * times_s, np.arange(20) // 4], axis=1),
        channels=paths.channels(array.codebook(), None, [0.0]),
        scenes=np.arange(20) // 4,
    )
    dataset = replace(dataset, paths=paths, times_s=times_s, ordered=True)
    keys = {"scenario.motion": True, "period_s": 0.03, "in_order": True, "snr_reference": "drive"}
    world = open_world(hil.resolve("street", dataset=dataset, overrides=keys).pipeline)
    draws, instants_s = first_drive(world), np.arange(11) * 0.03
    assert draws.features[:, 0] == pytest.approx(10 * instants_s)
    heard = world.paths_at(draws.samples, np.full(11, 0.011)).responses.sum(axis=(2, 3))
    assert heard / heard[0] == pytest.approx(np.exp(2j * np.pi * shifts_hz[0] * instants_s[:, None]))
    with pytest.raises(InputError, match="those of 28 GHz"):
        open_world(
            hil.resolve("street", dataset=dataset, overrides=keys | {"waveform.carrier_hz": 60e9}).pipeline
        )


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("street", {"scenario.motion": True, "period_s": 0.02}, "stand still"),
        ("street", {"scenario.speed_kmh": 30}, "speed of the cars of `drive`"),
        ("drive", {"scenario.motion": True}, "period_s=0.02"),
        ("drive", {"scenario.speed_kmh": 1, "period_s": 1e-4}, "Raise period_s"),
    ],
)
def test_what_cannot_move_says_so(name, keys, message):
    with pytest.raises(InputError, match=message):
        open_world(load_pipeline(name, keys))
