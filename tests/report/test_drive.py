import numpy as np

import hil
from hil.report import style
from hil.report.drive import drive


def test_the_picture_shows_the_stored_gains_probes_and_decisions(tmp_path):
    hil.run("drive", tmp_path / "run", policy="last-beam", trials=120, in_process=True)
    with hil.RunStore(tmp_path / "run") as store, style.paper():
        [plot], trials = drive(store, 110), list(store.trials(100))
    top = plot.figure.axes[0]
    probed, held = top.lines
    assert "Drive 1, trials 100 to 119" in plot.caption
    assert np.allclose(held.get_xydata(), [(0.05 * index, row.beam) for index, (row, _) in enumerate(trials)])
    assert sorted(probed.get_ydata()) == sorted(
        beam for _, detail in trials for beam in detail.rounds[0].beams
    )
    assert top.collections[0].get_array().argmax(axis=0).tolist() == [row.best_beam for row, _ in trials]


def test_windows_within_one_drive_get_no_band(tmp_path):
    run = hil.run("drive", tmp_path / "run", policy="top-1", trials=40, in_process=True)
    [band] = run.plot().axes[0].collections
    assert not any(len(path.vertices) for path in band.get_paths())
