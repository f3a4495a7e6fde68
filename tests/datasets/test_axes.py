"""Channels and powers with the axes that DeepMIMO's generator and Sionna give them."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.datasets.made_up import CHANNELS, LEVELS_DB, PLACED, POWERS, ROWS, SCENES, XY, assert_right, load

RNG = np.random.default_rng(5)
ECHOES = (
    2e-4
    * RNG.random((ROWS, 1, 3))
    * np.exp(1j * np.pi * np.arange(8)[:, None] * RNG.uniform(-1, 1, (ROWS, 1, 3)))
)
FULL = np.dstack([CHANNELS, ECHOES])
PATHS = FULL * (np.arange(4) < RNG.integers(1, 5, (ROWS, 1, 1)))
DELAYS_S = np.where(PATHS[:, 0] != 0, RNG.uniform(0, 1e-7, (ROWS, 4)), -1)
BAND_HZ = (-2e7, -1e7, 0, 1e7, 2e7)
BAND = np.einsum("mnp,mpk->mnk", PATHS, np.exp(-2j * np.pi * DELAYS_S[:, :, None] * BAND_HZ))


@pytest.mark.parametrize(
    ("name", "array", "expected"),
    [
        ("channels", PATHS[:, None], PATHS),
        ("channels", FULL[:, None], FULL),
        ("channels", np.dstack([FULL, 0 * FULL])[:, None], FULL),
        ("channels", np.where(PATHS == 0, np.nan, PATHS), PATHS),
        ("channel", BAND[:, None], PATHS),
        ("channel", np.stack([BAND, 1j * BAND], axis=1), PATHS),
        ("channel", np.stack([BAND, 2 * BAND], axis=-1)[:, None], PATHS),
        ("H", CHANNELS[:, None], CHANNELS[:, :, None]),
        ("a", PATHS[:, None, None, :, :, None], PATHS),
        ("a", PATHS[None, :, None, None, :, :, None], PATHS),
        ("a", PATHS[:, None, None, None, :, :, None], PATHS),
        ("h", PATHS[:, None, None, :, :, None], PATHS),
        ("h", PATHS[:, None, None], PATHS),
        ("h_freq", BAND[:, None, None, :, None], PATHS),
        ("h", BAND[:, None, None, :, None], PATHS),
        ("cfr", np.stack([BAND, 2 * BAND], axis=2)[:, None, None], PATHS),
    ],
)
def test_the_channel_at_the_carrier(npz, name, array, expected):
    dataset = load(npz(**PLACED, **{name: array}))
    np.testing.assert_allclose(dataset.channels[:, :, 0], expected.sum(axis=2), atol=1e-15)


def test_guard_bands_are_not_padding(npz):
    dataset = load(npz(**PLACED, channels=np.pad(BAND, [(0, 0), (0, 0), (2, 2)])))
    np.testing.assert_array_equal(dataset.channels[:, :, 0], BAND[:, :, 2])


@pytest.mark.parametrize("tau", [DELAYS_S[:, None], np.tile(DELAYS_S[:, None, None, None], (1, 1, 1, 8, 1))])
def test_sionnas_delays_give_the_band(npz, tau):
    path = npz(scene=SCENES, rx_pos=XY, a=PATHS[:, None, None, :, :, None], tau=tau)
    np.testing.assert_allclose(load(path, frequencies_hz=BAND_HZ).channels, BAND, atol=1e-14)
    np.testing.assert_allclose(
        load(path, frequencies_hz=BAND_HZ, only="test").channels, BAND[36:], atol=1e-14
    )


def test_a_second_base_station(npz):
    path = npz(**PLACED, a=np.stack([PATHS, 3 * PATHS], axis=1)[:, None, :, :, :, None])
    np.testing.assert_allclose(load(path, tx_index=1).channels[:, :, 0], 3 * PATHS.sum(axis=2))
    with pytest.raises(InputError, match="has 2 base stations"):
        load(path, tx_index=2)


def test_axes_that_cannot_be_told_are_asked_for(npz):
    path = npz(**PLACED, h=np.stack([BAND, 2 * BAND], axis=2)[:, None, None])
    with pytest.raises(InputError, match=r"dataset.axes=sample,ue,bs,element,path,time"):
        load(path)
    assert np.array_equal(load(path, axes="sample,ue,bs,element,time,subcarrier").channels, BAND[:, :, 2:3])
    with pytest.raises(InputError, match="names 2 axes"):
        load(path, axes="sample,element")
    path = npz(**PLACED, channels=np.stack([CHANNELS, 2 * CHANNELS], axis=1))
    with pytest.warns(HilWarning) as caught:
        load(path)
    assert "dataset.axes=sample,ue,element" in str(caught[0].message)
    assert_right(load(path, elements=8))


@pytest.mark.parametrize("positions", [XY, XY.T])
def test_transposed_arrays(npz, positions):
    path = npz(positions=positions, scene=SCENES, channels=CHANNELS.T)
    with pytest.raises(InputError, match=r"transpose the array, or set dataset.axes=element,sample"):
        load(path)
    assert_right(load(path, axes="element,sample"))


def test_powers_of_beam_pairs(npz):
    pairs = LEVELS_DB[:, None] - 5 * ((np.arange(ROWS)[:, None, None] + np.arange(3)[:, None]) % 3)
    assert_right(load(npz(**PLACED, rsrp=pairs)))
    assert_right(load(npz(**PLACED, rsrp=pairs.swapaxes(1, 2)), elements=8))
    with pytest.warns(HilWarning, match="0 lies far"):
        assert_right(load(npz(**PLACED, rsrp=np.where(pairs < LEVELS_DB[:, None], 0, pairs))))
    assert_right(load(npz(**PLACED, powers=POWERS.reshape(ROWS, 2, 4)), elements=8))
    with pytest.warns(HilWarning, match="read as sample,ue,beam"):
        load(npz(**PLACED, rsrp=pairs.swapaxes(1, 2)))


def test_an_axis_of_scenes_in_front(npz):
    assert_right(load(npz(location=XY.reshape(4, 12, 2), channel=CHANNELS.reshape(4, 12, 1, 8, 1))))


def test_rows_that_may_be_the_wrong_ones(npz):
    uplink = npz(scene=SCENES, tx_pos=XY, a=CHANNELS.T[None, :, :, None, None, None])
    with pytest.raises(InputError, match=r"dataset\.axes"):
        load(uplink)
    assert_right(load(uplink, axes="bs,element,sample,ue,path,time"))
    with pytest.warns(HilWarning, match="8 samples of 48 values"):
        load(npz(powers=POWERS.T))
    with pytest.warns(HilWarning, match="`test_powers` is not read"):
        load(npz(train_powers=POWERS, test_powers=POWERS[:5]))
