"""`hil data`, and data that lacks positions or features on its way through train, run and sweep."""

import numpy as np
import pytest

import hil as api
from hil.errors import HilWarning, InputError
from tests.datasets.made_up import BEST, CHANNELS, LEVELS_DB, PLACED, POWERS, ROWS, XY, wide, write_table
from tests.datasets.test_deepmimo import write_scene


def test_it_says_what_it_took_for_what_and_converts(hil, tmp_path):
    columns = {
        "Trip": PLACED["scene"],
        "UE X": XY[:, 0],
        "UE Y": XY[:, 1],
        "speed": BEST,
        "Note": ["a"] * ROWS,
    }
    path = write_table(tmp_path / "d.csv", columns | wide("RSSI {}"))
    text = " ".join(hil("data", "d.csv", "--convert", "own.csv").stdout.split())
    assert "read as position: UE X, UE Y scene: Trip powers: RSSI 0 to RSSI 7 unused Note samples 48" in text
    assert (tmp_path / "own.csv").read_text().startswith("scene,x,y,speed,power_0,")
    assert hil.json("data", "own.csv")["best_beam_counts"] == np.bincount(BEST).tolist()
    with pytest.raises(InputError, match=r"must end in \.csv or \.npz"):
        api.data(path, convert=tmp_path / "own.xlsx")


@pytest.fixture
def fixed_link(tmp_path):
    np.savez(tmp_path / "link.npz", powers=np.tile(POWERS, (10, 1)))
    return tmp_path / "link.npz"


def test_with_no_positions_the_prior_is_how_often_each_beam_wins(fixed_link, tmp_path):
    model = api.train(fixed_link, path := tmp_path / "m.model")
    for place in ([0, 0], [48.1, 11.5]):
        np.testing.assert_allclose(model.probabilities([place])[0], np.bincount(BEST) / ROWS, atol=2e-3)
    for policy in ("prior-aware", "bayes"):
        run = api.run(
            dataset=fixed_link,
            model=path,
            policy=policy,
            snr_db=10,
            trials=10,
            in_process=True,
            out=tmp_path / policy,
        )
        assert run.mean_gain > 0.95
    sweep = api.sweep(
        dataset=fixed_link,
        model=path,
        policies=["adaptive"],
        snr_db=[10],
        trials=20,
        workers=1,
        out=tmp_path / "s",
    )
    assert sweep.rows[0].mean_gain > 0.95


def test_a_name_that_the_locale_cannot_spell(hil, fixed_link, tmp_path):
    api.train(fixed_link, model := tmp_path / "m.model")
    (tmp_path / "p.yaml").write_text("version: 1\nname: café", encoding="utf-8")
    words = ("--dataset", "link.npz", "--model", model.name, "--trials", "3")
    text = hil(
        "run", "p.yaml", *words, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ).stdout
    assert text.startswith("caf\\xe9 on link")


@pytest.mark.filterwarnings("ignore:With . training scenes", "ignore:The UE's position")
def test_training_drops_rows_with_no_feature_and_a_model_knows_its_limits(fixed_link, tmp_path):
    np.savez(
        path := tmp_path / "d.npz",
        **PLACED,
        channels=CHANNELS,
        speed=np.where(np.arange(ROWS) % 12, 1, np.nan),
    )
    with pytest.warns(HilWarning, match="left out 4 rows with no `speed`"):
        record = api.train(path, features=["position", "speed"], epochs=1).training
    assert (record.train_samples, record.test_samples) == (33, 11)

    api.train(path, model := tmp_path / "m.model", epochs=1)
    options = {"model": model, "trials": 2, "in_process": True}
    with pytest.raises(InputError, match="has no positions, and"):
        api.run(dataset=fixed_link, out=tmp_path / "a", **options)
    write_scene(town := tmp_path / "town")
    with pytest.warns(HilWarning, match=r"rotation of 90 degrees.*dataset\.rotation_deg"):
        api.run(dataset=town, out=tmp_path / "b", **options)
    api.run(dataset=town, out=tmp_path / "c", overrides={"dataset.rotation_deg": 0}, **options)


def test_a_model_passes_on_how_to_read_only_its_own_file(tmp_path):
    np.savez(first := tmp_path / "a.npz", powers=100 - LEVELS_DB)
    api.train(first, model := tmp_path / "m.model", overrides={"dataset.power_unit": "loss-db"})
    assert api.resolve(dataset=first, model=model).pipeline.dataset.power_unit == "loss-db"
    with pytest.warns(HilWarning, match=r"dataset\.power_unit set\. That is not applied to b\.npz"):
        assert api.resolve(dataset=tmp_path / "b.npz", model=model).pipeline.dataset.power_unit is None
