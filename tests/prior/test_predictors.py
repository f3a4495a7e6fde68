"""A user's predictor as the prior."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.errors import InputError, RunError
from hil.experiment.in_memory import predictor_name
from hil.experiment.predictor_data import ScenarioData
from hil.prior.model import load_model
from hil.prior.predictors.loading import Predictor, predictor_fingerprint
from hil.prior.source import open_prior
from hil.store.reader import RunStore

STREET = hil.resolve("street").pipeline.prior.model
AS_OURS = {"prior.threshold": load_model(STREET).threshold}
BANDIT = {"prior.adaptation.method": "bandit"}
FEATURES = np.array([[1.0, 2.0], [-3.0, 0.5], [0.0, 0.0]])


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def wrapped():
    """Our own network as a user's predictor, so that every result has one to equal."""
    Path("mine.py").write_text(
        f"from hil.prior.model import load_model\npredict = load_model({STREET!r}).probabilities\n"
    )
    return "mine.py:predict"


def run(out, **keywords):
    return hil.run(out=out, **{"trials": 12, "in_process": True} | keywords)


def digests(folder):
    with RunStore(folder) as store:
        return store.query("SELECT digest FROM trials")


def softmax(logits):
    return np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)


def call(predictor, beams=4, timeout_s=60):
    return Predictor(predictor_name(predictor), beams, timeout_s)(FEATURES)


@pytest.mark.parametrize("keys", [{}, BANDIT], ids=["frozen", "bandit"])
def test_our_network_as_a_predictor_gives_our_run(wrapped, keys):
    run("ours", overrides=keys)
    run("theirs", predictor=wrapped, overrides=AS_OURS | keys)
    assert digests("theirs") == digests("ours")
    assert not Path("theirs/prior.model").exists()


def test_a_model_beside_it_lends_profiles_routes_and_the_area(wrapped):
    def rows(out, **keywords):
        policies, keys = ["prior-aware", "adaptive", "track"], AS_OURS | {"prior.accuracy_m": 2.0}
        found = hil.sweep(
            out=out,
            pipeline="drive",
            policies=policies,
            snr_db=-14,
            trials=12,
            workers=1,
            overrides=keys,
            **keywords,
        )
        return [row.mean_gain for row in found.rows]

    assert rows("theirs", predictor=wrapped, model=STREET) == pytest.approx(rows("ours", model=STREET))


def test_every_kind_of_policy_works_with_no_model(wrapped):
    policies = ["prior-aware", "top-2", "bayes", "adaptive", "track", "kalman", "halving"]
    found = hil.sweep("drive", predictor=wrapped, policies=policies, snr_db=0, trials=20, workers=1)
    ours = hil.sweep("drive", "ours", model=STREET, policies="top-2", snr_db=0, trials=20, workers=1)
    assert all(row.mean_gain > 0.25 and not row.model for row in found.rows)
    # Both are averaged over the GPS error, within the same street.
    assert found.rows[1].mean_gain == pytest.approx(ours.rows[0].mean_gain, abs=0.05)


def test_on_a_bench_the_scenario_s_area_is_not_trusted(wrapped):
    pipeline = hil.resolve("drive", predictor=wrapped).pipeline
    prior, place = open_prior(pipeline, data=ScenarioData(pipeline)), np.array([[48.1, 11.6]])
    prior.prepare(on_bench=True)
    prior.allow_for(3.0)
    with pytest.warns(hil.HilWarning, match="not averaged over nearby positions"):
        assert np.array_equal(prior.probabilities(place), load_model(STREET).probabilities(place))


def test_a_replay_needs_no_predictor(wrapped):
    run("run", predictor=wrapped, record_iq=True, overrides=BANDIT, policy="bayes")
    Path("mine.py").unlink()
    assert hil.replay("run").same == 12


def test_a_resumed_run_equals_a_whole_one_and_notices_an_edit(wrapped):
    run("whole", predictor=wrapped, overrides=BANDIT)
    run("parts", predictor=wrapped, overrides=BANDIT, trials=5)
    run("parts", resume=True)
    assert digests("parts") == digests("whole")
    Path("mine.py").write_text(Path("mine.py").read_text() + "edited = True\n")
    with pytest.raises(InputError, match=r"predictor .*mine.py:predict has changed"):
        run("parts", resume=True, trials=13)
    with pytest.warns(hil.HilWarning, match="changed at trial 12"):
        run("parts", resume=True, trials=13, allow_changed_policy=True)


def test_a_sweep_notices_new_weights():
    Path("mine.py").write_text("import numpy as np\npredict = lambda x: np.load('w.npy')[[0] * len(x)]\n")
    beams = load_model(STREET).beams
    np.save("w.npy", np.eye(beams)[:1])
    hil.sweep(out="sweep", predictor="mine.py:predict", policies="top-1", snr_db=0, trials=5, workers=1)
    np.save("w.npy", np.eye(beams)[1:2])
    with pytest.raises(InputError, match=r"predictor .*mine.py:predict has changed"):
        hil.sweep(out="sweep", resume=True, trials=9, workers=1)


def test_each_row_names_its_predictor(wrapped):
    def flat(features):
        return np.full((len(features), 64), 1 / 64)

    variants = {"ours": {}, "file": {"prior.predictor": wrapped}, "object": {"prior.predictor": flat}}
    found = hil.sweep("street", "sweep", variants=variants, policies="top-1", snr_db=0, trials=3, workers=1)
    assert [row.predictor for row in found.rows] == ["", "mine.py:predict", "flat"]
    assert "mine.py:predict" in str(found)
    assert "mine.py:predict" in Path("sweep/rows.csv").read_text()


def test_a_dataset_settles_the_array_and_a_closure_is_enough():
    rng = np.random.default_rng(0)
    best = rng.integers(8, size=200)
    data = hil.make_dataset(
        positions=np.c_[best, rng.random(200)], powers=np.eye(8)[best] + 0.01, scene=np.arange(200) // 10
    )
    table = np.eye(8)
    found = run("run", dataset=data, predictor=lambda x: table[x[:, 0].astype(int)], policy="top-1")
    assert found.mean_gain == pytest.approx(1)


def test_a_classifier_s_columns_go_to_their_beams():
    from sklearn.neighbors import KNeighborsClassifier

    fitted = KNeighborsClassifier(1).fit(FEATURES, [3, 1, 3])
    assert call(fitted).tolist() == call(fitted.predict_proba).tolist() == np.eye(4)[[3, 1, 3]].tolist()
    with pytest.raises(InputError, match="beams are 0 to 2"):
        call(fitted, beams=3)


def test_a_torch_module_runs_in_eval_mode_in_its_own_type():
    torch = pytest.importorskip("torch")

    def made():
        torch.manual_seed(0)
        return torch.nn.Sequential(torch.nn.Linear(2, 4), torch.nn.Dropout(0.5), torch.nn.Softmax(dim=1))

    module, twin = made(), made()
    weight, bias = (each.detach().numpy() for each in module[0].parameters())
    assert call(module) == pytest.approx(softmax(FEATURES @ weight.T + bias), abs=1e-6)
    assert module.training
    before = predictor_fingerprint(predictor_name(module), 60)
    assert predictor_fingerprint(predictor_name(twin), 60) == before
    twin[0].bias.data += 1
    assert predictor_fingerprint(predictor_name(twin), 60) != before


@pytest.mark.parametrize("rows", ["T", 1, 2])
def test_an_onnx_file_with_any_batch_axis(rows):
    import onnx
    from onnx import TensorProto, helper, numpy_helper

    weights = np.random.default_rng(0).normal(size=(2, 4)).astype(np.float32)
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["x", "w"], ["z"]), helper.make_node("Softmax", ["z"], ["p"])],
        "linear",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [rows, 2])],
        [helper.make_tensor_value_info("p", TensorProto.FLOAT, [rows, 4])],
        [numpy_helper.from_array(weights, "w")],
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), "m.onnx")
    assert call("m.onnx") == pytest.approx(softmax(FEATURES @ weights), abs=1e-6)
    with pytest.raises(InputError, match=r"takes 2 numbers for each sample, and prior\.features has 3"):
        Predictor("m.onnx", 4)(np.zeros((1, 3)))


@pytest.mark.parametrize(
    ("predictor", "message"),
    [
        (lambda x: np.full((4, 3), 0.25), r"shape \(4, 3\).*Transpose"),
        (lambda x: np.zeros(3), "not the likeliest beam"),
        (lambda x: np.tile([-1.0, 2, 0, 0], (3, 1)), "logits"),
        (lambda x: np.full((3, 4), 0.5), "sum to 2"),
        (
            lambda x: np.where(x[:, :1] < 0, np.nan, np.full((3, 4), 0.25)),
            r"NaN for the features \(-3, 0.5\)",
        ),
        (lambda x: None, "returned None"),
        (lambda x: {}["gone"], r"predictor <lambda> failed at .*test_predictors.py, line \d+, with KeyError"),
        (3, "of type int"),
        *((f"m.{end}", "is a pickle.*ONNX") for end in ("pt", "pkl", "pickle", "joblib")),
        ("policies/mine.pickle", "is a pickle.*ONNX"),
        ("gone.onnx", "does not exist"),
        ("gone.py:predict", "predictor file .* does not exist"),
    ],
)
def test_a_fault_is_named(predictor, message):
    with pytest.raises(InputError, match=message):
        call(predictor)


def test_a_transposed_answer_is_refused_with_as_many_samples_as_beams():
    with pytest.raises(InputError, match="Transpose"):
        call(lambda x: np.eye(3)[[1, 2, 0][: len(x)]].T, beams=3)
    assert call(lambda x: softmax(x[:, [0, 1, 1]]), beams=3) == pytest.approx(
        softmax(FEATURES[:, [0, 1, 1]]), abs=1e-8
    )


def test_a_hang_is_given_up(wrapped):
    Path("slow.py").write_text("import time\ndef predict(x):\n    while True:\n        time.sleep(0.01)\n")
    predictor = Predictor("slow.py:predict", 4)
    predictor._code._timeout_s = 0.2  # only now, so that loading cannot be what is late
    with pytest.raises(RunError, match=r"predictor slow.py:predict did not answer within 0.2 s"):
        predictor(FEATURES)


def test_fine_tuning_is_refused(wrapped):
    with pytest.raises(InputError, match=r"your own predictor\. Use `bandit`"):
        run("run", predictor=wrapped, overrides={"prior.adaptation.method": "fine-tune"})


def test_the_example_learns_the_street_in_separate_processes():
    example = Path(__file__).parents[2] / "examples" / "own_predictor.py"
    assert hil.run(out="run", predictor=f"{example}:Neighbours", snr_db=0, trials=30).mean_gain > 0.8


def test_training_scores_it_and_adds_profiles_that_need_it():
    rng = np.random.default_rng(0)
    best = rng.integers(8, size=200)
    data = hil.make_dataset(
        positions=np.c_[best, rng.random(200)], powers=np.eye(8)[best] + 0.01, scene=np.arange(200) // 10
    )

    def predict(features):
        return np.eye(8)[np.minimum(features[:, 0].astype(int), 5)]

    model = hil.train(data, "own.model", predictor=predict)
    assert model.training.top1 == np.mean(best[160:] <= 5)
    assert model.has_measured_profiles
    with np.load("own.model") as stored:  # 0.2.0 would take an earlier format for a trained prior
        assert json.loads(stored["header"].tobytes())["version"] == 3
    assert (
        run("run", dataset=data, predictor=predict, model="own.model", policy="bayes", snr_db=10).mean_gain
        > 0.5
    )
    with pytest.raises(InputError, match="Give that predictor too"):
        run("alone", dataset=data, model="own.model")


@pytest.mark.filterwarnings("ignore::hil.HilWarning")  # of a dataset this small
def test_it_gets_the_files_of_each_trial_s_row_although_the_ue_stands_still():
    folder, lines = Path("Scenario9"), ["index,unit1_pwr_60ghz,unit2_loc,seq_index,unit1_rgb"]
    folder.mkdir()
    np.savetxt(folder / "gps.txt", [33.4, -111.9])
    for row in range(30):
        np.savetxt(folder / f"power{row}.txt", 0.01 + np.eye(64)[2 * row] + np.arange(64) * 1e-5)
        (folder / f"image{row}.jpg").write_text(str(2 * row))
        lines.append(f"{row + 1},./power{row}.txt,./gps.txt,{row // 6 + 1},./image{row}.jpg")
    (folder / "scenario9.csv").write_text("\n".join(lines))

    def camera(features, files):
        return np.eye(64)[[int(Path(each["unit1_rgb"]).read_text()) for each in files]]

    chosen = {"dataset": folder, "predictor": camera}
    assert hil.train(**chosen).training.top1 == 1
    assert run("run", policy="top-1", **chosen).miss_rate == 0
    assert hil.sweep(policies="top-1", snr_db=0, trials=40, workers=1, **chosen).rows[0].miss_rate == 0
    with pytest.raises(InputError, match="this data names none"):
        run("street", predictor=camera)
