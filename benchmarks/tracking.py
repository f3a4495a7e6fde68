"""Compares `track` with its baselines on drives, and measures each of its targets.

Run: python -m benchmarks.tracking path/to/deepsense/scenario?.csv --blockage path/to/scenario17-blockage.npz

A model is read from MODELS/NAME.model, or trained and saved there. The CSV files are taken to come from
DeepSense's array. With --validation the training scenes are split again, and the test scenes stay unseen.
"""

import argparse
import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hil.cli.output import log, print_table
from hil.config.array import ArraySettings
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.datasets.convert import write_dataset
from hil.datasets.drives import known_times, scene_rows
from hil.datasets.load import load_dataset
from hil.engine.alignment import Engine
from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.prior.model import load_model, save_model
from hil.prior.training import train
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.grid import Cell
from hil.sweep.jobs import spans
from hil.sweep.runners import open_runner
from hil.sweep.shared_channels import SharedChannels

PAPER, BASELINES = "prior-aware", ("adaptive", "last-beam", "kalman")
HEADLINE_DB, RANGE_DB = (-14, -8), (-20, -17, -14, -11, -8, -4, 0)
RATIO_TARGETS, PILOT_TARGETS = {-14: 0.5, -8: 0.4}, {-14: 32, -8: 16}
DEEPSENSE = ArraySettings(elements=16, oversampling=4)
RECOVERED_GAIN, LONGEST_RECOVERY = 10**-0.1, 20


class Case:
    """One set of drives. Every policy meets the same ones and, beam for beam, the same noise."""

    def __init__(self, name: str, pipeline: Pipeline, trials: int, rows: int = 1) -> None:
        """Trials are rounded up to whole passes through the `rows` of the test scenes."""
        self.name, self.pipeline, self.rows = name, pipeline, rows
        self.trials = -(-trials // rows) * rows
        self.channels = SharedChannels(pipeline, wide=False)
        self.scores = cache(self._scores)

    def _scores(self, policy: str, snr_db: float, **keys: Any) -> Scores:
        pipeline = revise(self.pipeline, {"policy": policy, "snr_db": snr_db, **keys})
        runner, parts = open_runner(Cell(Setup(pipeline=pipeline), "", 1.0, {}), self.channels), []
        for span in spans(0, self.trials, self.channels.batch_size):
            batch = self.channels.batch(*span)
            parts.append(replace(runner.run(batch, lambda _: None), drives=batch.drives))
        runner.close()
        return Scores.join(parts)

    def measures(self, policy: str, snr_db: float, **keys: Any) -> dict[str, Any]:
        return Statistics.of(0, self.scores(policy, snr_db, **keys), None, {}).figures(None, {})


def mean(cases: Sequence[Case], name: str, policy: str, snr_db: float, **keys: Any) -> float:
    return statistics.fmean(case.measures(policy, snr_db, **keys)[name] for case in cases)


def gain(cases: Sequence[Case], policy: str, snr_db: float, **keys: Any) -> float:
    return mean(cases, "mean_gain", policy, snr_db, **keys)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def ratio_interval(cases: Sequence[Case], policy: str, snr_db: float, **keys: Any) -> tuple[float, float]:
    """Of the shortfall over the paper's, by resampling the scenes: playing one again is no new evidence."""
    generator, totals = np.random.default_rng(0), np.zeros((2, 2000))
    for case in cases:
        pair = [case.scores(policy, snr_db, **keys), case.scores(PAPER, snr_db)]
        assert pair[0].drives is not None
        scenes = np.resize(pair[0].drives[: case.rows], case.trials)
        picks = generator.integers(0, scenes.max() + 1, (totals.shape[1], scenes.max() + 1))
        sizes = np.bincount(scenes)[picks].sum(axis=1)
        totals += [np.bincount(scenes, 1 - each.gain)[picks].sum(axis=1) / sizes for each in pair]
    low, high = np.quantile(totals[0] / totals[1], [0.025, 0.975]).tolist()
    return low, high


def headline(cases: Sequence[Case]) -> None:
    for snr_db in HEADLINE_DB:
        print(f"\n{snr_db} dB, 256 pilots")
        paper = gain(cases, PAPER, snr_db)
        names = ("outage", "switch_rate", "top1", "top3")
        rows = [("policy", *(case.name for case in cases), "mean", "shortfall ratio (95%)", *names)]
        for policy in (PAPER, *BASELINES, "track"):
            low, high = ratio_interval(cases, policy, snr_db)
            ratio = (1 - gain(cases, policy, snr_db)) / (1 - paper)
            gains = (f"{gain(group, policy, snr_db):.3f}" for group in (*([case] for case in cases), cases))
            others = (f"{mean(cases, name, policy, snr_db):.3f}" for name in names)
            rows.append((policy, *gains, f"{ratio:.3f} ({low:.2f} to {high:.2f})", *others))
        print_table(rows)
        print(f"Target: a ratio of {RATIO_TARGETS[snr_db]}: {verdict(ratio <= RATIO_TARGETS[snr_db])}")
        target = PILOT_TARGETS[snr_db]
        reached = {budget: gain(cases, "track", snr_db, budget=budget) for budget in (target // 4, target)}
        listed = ", ".join(f"{value:.3f} with {budget}" for budget, value in reached.items())
        print(
            f"Target: {paper:.3f} with {target} pilots: {verdict(reached[target] >= paper)}; {listed}",
            flush=True,
        )


def against_snr(name: str, cases: Sequence[Case]) -> None:
    print(f"\nGain on {name}, 256 pilots")
    gains = {policy: [gain(cases, policy, db) for db in RANGE_DB] for policy in (PAPER, *BASELINES, "track")}
    errors = [[case.measures("track", db)["calibration_error"] for case in cases] for db in RANGE_DB]
    rows = gains | {"its calibration error": list(map(statistics.fmean, errors))}
    if len(cases) > 1:
        rows["in the worst scenario"] = list(map(max, errors))
    titles = ("policy", *(f"{db} dB" for db in RANGE_DB))
    print_table([titles, *((label, *(f"{value:.3f}" for value in row)) for label, row in rows.items())])
    ahead = all(np.greater_equal(gains["track"], gains[other]).all() for other in BASELINES)
    print(f"Target: track is at least as good as each baseline: {verdict(ahead)}")
    print(
        f"Target: a calibration error of 0.1: {verdict(max(rows['its calibration error']) <= 0.1)}",
        flush=True,
    )


def variants(cases: Sequence[Case], others: dict[str, Sequence[Case]]) -> None:
    print("\ntrack with less to go on: gain, pilots sent and calibration error")
    entries: dict[str, tuple[Sequence[Case], dict[str, Any]]] = {
        **{label: (group, {}) for label, group in others.items()},
        "rounds not in phase": (cases, {"waveform.coherent_rounds": False}),
        "stop at a confidence of 0.5": (cases, {"policy_options.track.confidence": 0.5}),
        "stop at a gain of 0.95": (cases, {"policy_options.track.gain": 0.95}),
    }
    rows = [("", *(f"{snr_db} dB" for snr_db in HEADLINE_DB))]
    for label, (group, keys) in entries.items():
        cells = (
            [mean(group, name, "track", db, **keys) for name in ("mean_gain", "pilots", "calibration_error")]
            for db in HEADLINE_DB
        )
        rows.append((label, *("{:.3f}, {:.0f}, {:.3f}".format(*values) for values in cells)))
    print_table(rows)


def stated_error(trials: int) -> None:
    print("\nstreet at -14 dB with 2 m of GPS error: gain, and calibration error")
    cases = {
        label: Case(
            label, resolve(overrides={"scenario.gps_error_m": 2, "prior.accuracy_m": stated}).pipeline, trials
        )
        for label, stated in (("not stated", None), ("stated", 2))
    }
    rows = [("policy", *cases)]
    for policy in (PAPER, "top-2", "bayes", "adaptive"):
        found = [case.measures(policy, -14) for case in cases.values()]
        errors = (
            "" if each["calibration_error"] is None else f", {each['calibration_error']:.3f}"
            for each in found
        )
        rows.append(
            (policy, *(f"{each['mean_gain']:.3f}{error}" for each, error in zip(found, errors, strict=True)))
        )
    print_table(rows)
    met = found[1]["mean_gain"] >= 0.42 and found[1]["calibration_error"] <= 0.1
    print(f"Target: adaptive gains 0.42, with a calibration error of 0.1: {verdict(met)}", flush=True)


def blockage(case: Case) -> None:
    """A blockage lowers the SNR here, which refers to the median over the drive."""
    assert case.pipeline.scenario.path is not None
    test = load_dataset(case.pipeline.scenario.path, array=case.pipeline.array).split()[1]
    order = np.concatenate(scene_rows(test.scenes, known_times(test)))
    blocked = np.resize(test.features(["blocked"])[order, 0] > 0, case.trials)
    ends = np.flatnonzero(blocked[:-1] & ~blocked[1:]) + 1
    print(f"\n{case.name}: alignments to come within 1 dB after each of {len(ends)} blockages")
    rows: list[Sequence[str]] = [
        ("policy", "SNR", "mean", "p90", f"over {LONGEST_RECOVERY}", "gain, clear", "gain, blocked")
    ]
    for snr_db in (*HEADLINE_DB, 0):
        for policy in (PAPER, *BASELINES, "track"):
            gains = case.scores(policy, snr_db).gain
            good = np.append(np.flatnonzero(gains >= RECOVERED_GAIN), len(gains))
            waits = 1 + good[good.searchsorted(ends)] - ends
            counts = f"{np.minimum(waits, LONGEST_RECOVERY).mean():.2f}", f"{np.quantile(waits, 0.9):.0f}"
            shares = (waits > LONGEST_RECOVERY).mean(), gains[~blocked].mean(), gains[blocked].mean()
            rows.append((policy, f"{snr_db} dB", *counts, *(f"{share:.3f}" for share in shares)))
    print_table(rows)


def _stepper(case: Case, policy: str) -> Callable[[int], tuple[float, float]]:
    """Does one trial, and gives the CPU time to its first schedule and in all, that of the air left out."""
    pipeline = revise(case.pipeline, {"policy": policy})
    engine, batch = Engine.open(pipeline), case.channels.batch(0, min(case.trials, case.channels.batch_size))
    pilots = DrawnPilots(pipeline, batch)

    def step(trial: int) -> tuple[float, float]:
        row = trial % len(batch.trials)
        air, marks = pilots.probe(row), [time.thread_time()]

        def probe(schedule: Any) -> Any:
            marks.append(time.thread_time())
            measured = air(schedule)
            marks.append(time.thread_time())
            return measured

        belief = engine.believe(trial, tuple(batch.features[row]), pipeline.snr_db, batch.situation(row))
        engine.learn(engine.align(trial, belief, probe))
        pauses = np.diff([*marks, time.thread_time()])[::2]
        return pauses[0], pauses.sum()

    return step


def planning(cases: Sequence[Case]) -> None:
    print("\nMedian CPU time at -14 dB in ms: to the first schedule, and in all with the learning")
    rows: list[Sequence[str]] = [("data", "adaptive", "track", "ratios", "target")]
    for case in cases:
        steps, trials = (
            [_stepper(case, policy) for policy in ("adaptive", "track")],
            range(min(case.trials, 300)),
        )
        theirs, ours = 1e3 * np.median([[step(trial) for step in steps] for trial in trials], axis=0)
        cells = (f"{first:.2f}, {whole:.2f}" for first, whole in (theirs, ours, ours / theirs))
        rows.append((case.name, *cells, verdict(ours[1] <= theirs[1])))
    print_table(rows)
    step, held = _stepper(cases[-1], "track"), []
    tracemalloc.start()
    for trial in range(3000):
        step(trial)
        if trial % 1000 == 999:
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    listed = ", ".join(f"{size >> 10} KiB" for size in held)
    print(f"Held after each 1,000 alignments: {listed}. Target: {verdict(held[2] < held[0] + 20_000)}")


def open_case(source: Path, given: argparse.Namespace, kind: str = "", **keys: Any) -> Case:
    """`kind` is empty, or one of `labels`, `unmapped` and `unlocated` for a model with less in it."""
    data, name = load_dataset(source, array=DEEPSENSE), source.stem + "-validation" * given.validation
    if given.validation or kind == "unlocated":
        data = data.split()[0] if given.validation else data
        if kind == "unlocated":
            data = replace(
                data, positions=np.zeros_like(data.positions), located=False, geographic=False, origin=None
            )
        if not (source := given.models / f"{name}{'-unlocated' * (kind == 'unlocated')}.npz").exists():
            write_dataset(data, source)
        data = load_dataset(source, array=DEEPSENSE)
    if not (model := given.models / f"{name}{kind and '-'}{kind}.model").exists():
        log(f"Training {model}")
        if kind == "unmapped":
            save_model(replace(load_model(given.models / f"{name}.model"), routes=None), model)
        else:
            save_model(train(data, labels_only=kind == "labels", network="paper"), model)
    keys = {"in_order": True, "snr_spread_db": 3, "budget": 256, "compress": False, **keys}
    return Case(
        name,
        resolve(dataset=source, model=model, overrides=keys).pipeline,
        given.trials,
        len(data.split()[1]),
    )


def main() -> None:
    parts = ("headline", "range", "variants", "drive", "stated", "blockage", "planning")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="*", help="DeepSense's scenarios, each a file of drives")
    parser.add_argument("--blockage", type=Path, help="a fixed link, with the column `blocked`")
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of trained models")
    parser.add_argument("--trials", type=int, default=2000, help="at least, for each dataset, policy and SNR")
    parser.add_argument("--validation", action="store_true", help="leave the test scenes unseen")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    given.models.mkdir(parents=True, exist_ok=True)
    cases, drive = (
        [open_case(source, given) for source in given.data],
        Case("drive", resolve("drive").pipeline, given.trials, 2000),
    )
    if cases and "headline" in given.only:
        headline(cases)
    if cases and "range" in given.only:
        against_snr("the datasets", cases)
    if "drive" in given.only and not given.validation:
        against_snr("drive", [drive])
    if "stated" in given.only and not given.validation:
        stated_error(10 * given.trials)
    if given.blockage and "blockage" in given.only:
        blockage(open_case(given.blockage, given, snr_reference="drive"))
    if "planning" in given.only:
        planning([*cases[:1], drive])
    if cases and "variants" in given.only:
        kinds = {
            "a model with no route map": "unmapped",
            "labels only": "labels",
            "no positions": "unlocated",
        }
        variants(
            cases,
            {
                label: [open_case(source, given, kind) for source in given.data]
                for label, kind in kinds.items()
            },
        )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        raise SystemExit(str(error)) from None
