"""Compares `bayes` and `adaptive` with the paper's method and the baselines, on test scenes.

Run: python -m benchmarks.policies path/to/canyon path/to/deepsense/*.csv street --models MODELS

A model is read from MODELS/NAME.model, or trained and saved there. CSV files are averaged as one group.
They do not say what array measured them, so it is taken as DeepSense's unless --csv-elements is given.
"""

import argparse
import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.bank.fitting import fit_bank_to_labels
from hil.bank.power_profiles import PowerProfileBank
from hil.cli.output import log, print_table
from hil.config.array import ArraySettings
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.datasets.load import load_dataset
from hil.engine.alignment import Engine
from hil.engine.scoring import Scores, score
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.experiment.policy import open_policy
from hil.experiment.resolution import resolve
from hil.policies.bayesian.hypotheses import Hypotheses
from hil.policies.bayesian.policies import Bayes
from hil.policies.interface import Beliefs, Measurement, Policy
from hil.policies.registry import make_policy, policy_class
from hil.prior.model import save_model
from hil.prior.training import train
from hil.radio.world import scenario_dataset
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels

PAPER = "prior-aware"
HEADLINE_DB = (-14, -8)
RANGE_DB = (-20, -17, -14, -11, -8, -4, 0)
PAPER_CURVE_DB = tuple(range(-20, 12, 2))


class Entry(NamedTuple):
    """A row of the comparison."""

    policy: str
    options: dict[str, Any] | None = None
    profiles: bool = True
    coherent: bool = True
    knows_snr: bool = False
    hears_all: bool = False


ENTRIES = {
    **{
        name: Entry(name)
        for name in (PAPER, "top-2", "hierarchical", "hiepm", "halving", "bayes", "adaptive")
    },
    "adaptive, incoherent": Entry("adaptive", coherent=False),
    "adaptive, stop at 0.9": Entry("adaptive", {"confidence": 0.9}),
    "bayes, labels only": Entry("bayes", profiles=False),
    "adaptive, labels only": Entry("adaptive", profiles=False),
    "bayes, told the SNR": Entry("bayes", knows_snr=True),
    "adaptive, told the SNR": Entry("adaptive", knows_snr=True),
    "genie": Entry("bayes", knows_snr=True, hears_all=True),
}


class Genie(Bayes):
    """Hears every beam in play with the whole budget, which is all that any schedule could have heard.

    It decides with the model that `bayes` uses, so it bounds better probing, and not a better prior.
    """

    def __init__(self, policy: Policy) -> None:
        given = policy.conditions
        super().__init__(replace(given, budget=given.budget * given.codebook.beams))
        self._each = given.budget

    def _first_round(self, hypotheses: Hypotheses, snr: float) -> Ints:
        return np.full(hypotheses.beams.shape, self._each)


class Case:
    """One dataset or scenario. Every policy meets the same trials and, beam for beam, the same noise."""

    def __init__(self, name: str, pipeline: Pipeline, trials: int) -> None:
        self.name, self._pipeline, self._trials = name, pipeline, trials
        self._scene = cache(partial(SharedChannels, pipeline))
        self.scores = cache(self._scores)

    def _scores(self, label: str, snr_db: float) -> Scores | None:
        """None if the data cannot give the wide beams that the policy needs."""
        entry = ENTRIES[label]
        try:
            scene = self._scene(policy_class(entry.policy).needs_wide_beams)
        except InputError:
            return None
        pipeline = revise(self._pipeline, {"snr_db": snr_db})
        policy, parts = self._policy(entry, scene), []
        for start in range(0, self._trials, scene.batch_size):
            batch = scene.batch(start, min(start + scene.batch_size, self._trials))
            beliefs = scene.known.beliefs(batch.belief_rows, snr_db)
            if entry.knows_snr:
                beliefs = replace(beliefs, snr_db=np.rint(snr_db + 20 * np.log10(batch.levels)))
            results = Engine(scene.prior, policy).align_many(beliefs, DrawnPilots(pipeline, batch))
            parts.append(score(results, batch.truth, scene.known.likeliest(batch.belief_rows)))
        return Scores.join(parts)

    def _policy(self, entry: Entry, scene: SharedChannels) -> Policy:
        given = open_policy(self._pipeline, scene.prior, entry.policy).conditions
        profiles = given.profiles if entry.profiles else self._from_labels
        given = replace(given, coherent=entry.coherent, profiles=profiles)
        if entry.knows_snr:
            given = replace(given, snr_spread_db=0)
        policy = make_policy(entry.policy, given, entry.options)
        return Genie(policy) if entry.hears_all else policy

    @cached_property
    def _from_labels(self) -> PowerProfileBank:
        """What `hil train --labels-only` stores beside the same network."""
        data, codebook = scenario_dataset(self._pipeline).split()[0], self._pipeline.array.codebook()
        features, labels = data.features(self._pipeline.prior.features), data.best_beams(codebook)
        return fit_bank_to_labels(features, labels, data.scenes, codebook, geographic=data.geographic, seed=0)

    def planning_ms(self, label: str, snr_db: float) -> tuple[float, float]:
        """Median time from a position to the first schedule, and from a measurement to the next step."""
        scene, first, later = self._scene(False), [], []
        policy, noise = self._policy(ENTRIES[label], scene), np.random.default_rng(0)
        for trial, features in enumerate(scene.batch(0, 200).features):
            # No two positions are the same, so that nothing is remembered.
            features = features[None] + trial * 1e-10
            started = time.perf_counter()
            beliefs: Beliefs = scene.prior.beliefs(np.array([trial]), features, np.array([float(snr_db)]))
            rounds = policy.align(beliefs.row(0))
            schedule = next(rounds, None)
            first.append(time.perf_counter() - started)
            while schedule is not None:
                averages = noise.normal(0, 0.2, (len(schedule.beams), 2)).view(np.complex128)
                started = time.perf_counter()
                try:
                    schedule = rounds.send(Measurement(averages, 0))
                except StopIteration:
                    schedule = None
                later.append(time.perf_counter() - started)
        return 1e3 * statistics.median(first), 1e3 * statistics.median(later)


def pooled(group: Sequence[Case], label: str, snr_db: float) -> Scores | None:
    parts = [scores for case in group if (scores := case.scores(label, snr_db)) is not None]
    return Scores.join(parts) if len(parts) == len(group) else None


def ratio(scores: Scores, paper: Scores) -> str:
    """Shortfall over the paper's, with a 95% interval from the paired trials."""
    ours, theirs = 1 - scores.gain, 1 - paper.gain
    value = ours.mean() / theirs.mean()
    return f"{value:.2f} ± {1.96 * (ours - value * theirs).std() / theirs.mean() / len(ours) ** 0.5:.2f}"


def saved_db(gain: float, snr_db: float, curve: Floats) -> str:
    """How much more SNR the paper's method needs to reach this gain."""
    best = np.maximum.accumulate(curve)
    if not best[0] <= gain <= best[-1]:
        return "-" if gain < best[0] else f"> {PAPER_CURVE_DB[-1] - snr_db}"
    return f"{np.interp(gain, best, PAPER_CURVE_DB) - snr_db:.1f}"


def calibration_error(scores: Scores) -> float:
    """Mean distance between confidence and accuracy, over ten bins of confidence."""
    bins = np.minimum(scores.confidence * 10, 9).astype(np.int64)
    return float(np.abs(np.bincount(bins, scores.confidence - (scores.gain >= 1))).sum() / len(bins))


def compare(group: Sequence[Case], snr_db: float) -> None:
    curve = np.array([s.gain.mean() for db in PAPER_CURVE_DB if (s := pooled(group, PAPER, db))])
    paper = pooled(group, PAPER, snr_db)
    rows = [("policy", "gain", "shortfall ratio", "dB saved", "rounds", "pilots", "calibration error")]
    for label in ENTRIES:
        if not paper or not (scores := pooled(group, label, snr_db)):
            rows.append((label, "needs wide beams", "", "", "", "", ""))
            continue
        gain = float(scores.gain.mean())
        saved = "" if label == PAPER else saved_db(gain, snr_db, curve)
        costs = f"{scores.rounds.mean():.1f}", f"{scores.pilots.mean():.0f}"
        error = "" if np.isnan(scores.confidence).any() else f"{calibration_error(scores):.3f}"
        rows.append((label, f"{gain:.3f}", ratio(scores, paper), saved, *costs, error))
    print_table(rows)


def across(cases: Sequence[Case], labels: Sequence[str], snrs_db: Sequence[float]) -> None:
    rows = [("data", "policy", *(f"{snr_db} dB" for snr_db in snrs_db))]
    for case in cases:
        for label in labels:
            pairs = [(case.scores(label, snr_db), case.scores(PAPER, snr_db)) for snr_db in snrs_db]
            rows.append((case.name, label, *(ratio(ours, paper) for ours, paper in pairs if ours and paper)))
    print_table(rows)


def four_locations(trials: int) -> None:
    case = Case("four-locations", resolve("four-locations").pipeline, trials)
    for label in (PAPER, "bayes", "adaptive", "adaptive, incoherent"):
        if scores := case.scores(label, -12):
            miss = float((scores.gain < 1).mean())
            print(f"{label:22}{miss:.4f} ± {1.96 * (miss * (1 - miss) / trials) ** 0.5:.4f}")


def open_case(source: Path, models: Path, trials: int, csv_elements: int) -> Case:
    settings = {"snr_spread_db": 3, "budget": 256, "compress": False}
    if not source.exists():
        return Case(source.name, resolve(str(source), overrides=settings).pipeline, trials)
    model = models / f"{source.stem}.model"
    if not model.exists():
        log(f"Training {model}")
        models.mkdir(parents=True, exist_ok=True)
        data = load_dataset(source)
        if source.suffix == ".csv":
            array = ArraySettings(elements=csv_elements, oversampling=max(data.beams // csv_elements, 1))
            data = load_dataset(source, array=array)
        save_model(train(data, network="paper"), model)
    return Case(source.stem, resolve(dataset=source, model=model, overrides=settings).pipeline, trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="+", help="datasets, or names of shipped pipelines")
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of trained models")
    parser.add_argument("--trials", type=int, default=10_000, help="for each dataset, policy and SNR")
    parser.add_argument("--csv-elements", type=int, default=16, help="of the array behind the CSV files")
    given = parser.parse_args()
    cases = [open_case(source, given.models, given.trials, given.csv_elements) for source in given.data]
    groups: dict[str, list[Case]] = {}
    for source, case in zip(given.data, cases, strict=True):
        groups.setdefault("mean of the CSV files" if source.suffix == ".csv" else case.name, []).append(case)

    print("bayes and adaptive learn from power profiles, unless marked; the others need labels at most.")
    for name, group in groups.items():
        for snr_db in HEADLINE_DB:
            print(f"\n{name}, {snr_db} dB", flush=True)
            compare(group, snr_db)
    print(f"\nShortfall over that of {PAPER}", flush=True)
    across(cases, ("bayes", "adaptive"), RANGE_DB)
    print("\nThe same from labels alone", flush=True)
    across(cases, ("bayes, labels only", "adaptive, labels only"), (-20, -14, -8, 0))
    print("\nMiss rate on four-locations at -12 dB", flush=True)
    four_locations(40 * given.trials)
    print(f"\nPlanning on {cases[0].name} at {HEADLINE_DB[1]} dB")
    rows: list[Sequence[str]] = [("policy", "position to schedule", "each later step")]
    for label in (PAPER, "bayes", "adaptive"):
        times = cases[0].planning_ms(label, HEADLINE_DB[1])
        rows.append((label, *(f"{ms:.2f} ms" for ms in times)))
    print_table(rows)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        raise SystemExit(str(error)) from None
