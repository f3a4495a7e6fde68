"""Collect, train and run, all on the virtual radio."""


def test_a_prior_learnt_from_the_radio_aligns_it(hil):
    bench = ("--backend", "soapy", "--profile", "usrp-digital", "--virtual")
    assert hil.json("collect", *bench, "--trials", 200, "--snr-db=-4", "--out", "room.csv")["samples"] == 200
    hil(
        "train",
        "room.csv",
        "--out",
        "room.model",
        "--set",
        "array.elements=4",
        "--set",
        "array.oversampling=4",
    )
    run = ("run", *bench, "--model", "room.model", "--trials", 100, "--in-process")
    learnt, blind = hil.json(*run), hil.json(*run, "--policy", "exhaustive")
    assert learnt["failed"] == 0
    assert learnt["mean_gain_ci"][0] > blind["mean_gain_ci"][1]
