"""The figures of a run."""

import hashlib
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.waveform import Waveform
from hil.engine.measures import Interval, PublishedMeasures, ranking_warning
from hil.exact.arrays import Floats
from hil.phy.frame import Airtime
from hil.phy.layout import FrameLayout
from hil.phy.noise_seen import NoiseSeen
from hil.store.deadlines import Deadlines
from hil.store.reader import RunStore
from hil.store.records import STAGES, latest_noise
from hil.store.scores import run_statistics
from hil.store.scoring_notes import reference_figures

_AIRTIME = {
    "pilots": "pilot_samples",
    "preamble": "preamble_samples",
    "guard": "guard_samples",
    "silence": "silent_samples",
}


@dataclass(frozen=True)
class Summary(PublishedMeasures):
    """What `hil run --json` prints. A figure that does not exist is None; intervals are 95%."""

    run_dir: str
    name: str
    backend: str
    virtual: bool
    policy: str
    snr_db: float
    snr_source: str
    budget: int
    status: str
    """`done`, `interrupted`, `failed`, `killed` or `running`."""
    message: str
    trials: int
    """Stored trials, failed ones included."""
    planned: int
    failed: int
    failures: dict[str, int]
    scored: int
    scoring: str
    """`truth`, `reference` or `none`."""
    unlocked: int
    mean_gain: float | None
    mean_gain_ci: Interval | None
    miss_rate: float | None
    miss_rate_ci: Interval | None
    selection_miss_rate: float | None
    determination_miss_rate: float | None
    mean_snr_db: float | None
    """Of the true or measured SNR."""
    mean_told_snr_db: float | None
    mean_confidence: float | None
    mean_pilots: float | None
    mean_rounds: float | None
    airtime_ms: dict[str, float | None]
    """Mean for one alignment: `pilots`, `preamble`, `guard` and `silence`."""
    latency_ms: dict[str, float | None]
    """`p50` and `p99`, from asking for the position to the stored row."""
    stage_ms: dict[str, float | None]
    """The median of each stage."""
    faults: dict[str, int]
    warnings: list[str]
    digest: str
    selection_miss_rate_ci: Interval | None = None
    determination_miss_rate_ci: Interval | None = None
    loss_db: float | None = None
    """The mean gain as a loss in dB."""
    loss_db_ci: Interval | None = None
    within_1db: float | None = None
    within_1db_ci: Interval | None = None
    calibration_error: float | None = None
    """Mean distance between the policy's confidence and its accuracy, over ten bins."""
    sync: str = "shared"
    """The value of `waveform.sync`."""
    energy_ratio: float | None = None
    """All the energy that alignments sent, over that of their pilots. Reference sweeps are left out."""
    airtime_ratio: float | None = None
    """All of `airtime_ms`, over that of the pilots."""
    mean_beams_probed: float | None = None
    """Distinct beams that got a pilot in one alignment, wide ones included."""
    noise: NoiseSeen | None = None
    """The spurs and bursts in the frames' silence. None if the noise is simulated and white."""
    left_out: int = 0
    """Alignments that `scoring.every` gave no sweep. They are neither failed nor `scored`."""
    gain_is_upper_bound: bool = False
    """Whether the best beam is only the best of `scoring.beams` likely ones."""
    reference_age_s: dict[str, float] | None = None
    """`p50` and `max` of the time from an alignment to the end of its reference sweep."""
    stale_references: int = 0
    """Scored trials in which the UE crossed over half a beam's width in that time."""
    scoring_notes: list[str] = field(default_factory=list)
    """How to read the figures, if sweeps left out alignments or beams."""
    deadlines: Deadlines | None = None
    """None without `period_s`."""
    feedback: str = "averages"

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def summarise(run_dir: str | Path) -> Summary:
    """Read a run, finished or not."""
    with RunStore(run_dir) as store:
        setup, sittings = store.setup, store.sittings()
        pipeline, trials = setup.pipeline, len(store)
        failures = dict(store.query("SELECT failure, count(*) FROM trials WHERE failure NOT NULL GROUP BY 1"))
        [(unlocked, snr, told, confidence, pilots, rounds, probed, bits)] = store.query(
            "SELECT total(NOT locked), avg(snr_db), avg(told_snr_db), avg(confidence), avg(pilots), "
            "avg(rounds), avg(beams_probed), avg(feedback_bits) FROM trials WHERE failure IS NULL"
        )
        measures = _measures(store, trials) | {"feedback_bits": bits}  # also if no trial is scored
        warnings = [text for sitting in sittings for text in sitting.warnings]
        warnings.append(ranking_warning(pipeline.policy, measures.get("ranked_by"), measures.get("dba")))
        return Summary(
            run_dir=str(store.folder.absolute()),
            name=pipeline.name,
            backend=setup.backend,
            virtual=setup.virtual,
            policy=pipeline.policy,
            snr_db=pipeline.snr_db,
            snr_source=pipeline.snr_source,
            budget=pipeline.budget,
            status=sittings[-1].status if sittings else "killed",
            message=sittings[-1].message if sittings else "",
            trials=trials,
            planned=pipeline.trials,
            failed=sum(failures.values()),
            failures=failures,
            scoring=store.fact("scoring"),
            unlocked=int(unlocked),
            mean_snr_db=snr,
            mean_told_snr_db=told,
            mean_confidence=confidence,
            mean_pilots=pilots,
            pilots_saved=None if pilots is None else pipeline.budget - pilots,
            mean_rounds=rounds,
            mean_beams_probed=probed,
            feedback=pipeline.feedback,
            sync=pipeline.waveform.sync,
            faults=dict(sum((Counter(sitting.faults) for sitting in sittings), Counter())),
            warnings=list(dict.fromkeys(filter(None, warnings))),
            digest=_digest(store),
            noise=latest_noise(sittings),
            deadlines=_deadlines(store),
            **measures,
            **reference_figures(store),
            **_latency(store),
            **_airtime(store, trials - sum(failures.values())),
        )


def _measures(store: RunStore, trials: int) -> dict[str, Any]:
    statistics = run_statistics(store, trials)
    unscored = dict.fromkeys(("mean_gain", "miss_rate", "selection_miss_rate", "determination_miss_rate"))
    unscored |= dict.fromkeys(("mean_gain_ci", "miss_rate_ci"))
    unscored |= statistics.delivered()
    return {"scored": statistics.scored, **(statistics.measures() if statistics.scored else unscored)}


def _airtime(store: RunStore, alignments: int) -> dict[str, Any]:
    """What a failed trial sent in search of the lock is shared among those that ended on a beam."""
    waveform = store.setup.pipeline.waveform
    [totals] = store.query(
        f"SELECT {', '.join(f'total({column})' for column in _AIRTIME.values())} FROM trials"
    )
    airtime = Airtime(*totals)
    means = [1e3 * (count / alignments) / waveform.rate_hz if alignments else None for count in airtime]
    return {
        "airtime_ms": dict(zip(_AIRTIME, means, strict=True)),
        "energy_ratio": _energy(airtime, waveform) / airtime.pilots if airtime.pilots else None,
        "airtime_ratio": sum(airtime) / airtime.pilots if airtime.pilots else None,
    }


def _energy(airtime: Airtime, waveform: Waveform) -> float:
    """In samples of a pilot's power. Of the guard, the cyclic extensions are sent and the rest is zeros."""
    layout = FrameLayout.of(waveform)
    extensions = airtime.guard * 2 * layout.prefix / max(layout.overhead - layout.preamble, 1)
    louder = 1.0 if waveform.scheduled else 10 ** (waveform.pilot_backoff_db / 10)
    return airtime.pilots + extensions + airtime.preamble * louder


def _deadlines(store: RunStore) -> Deadlines | None:
    if (period_s := store.setup.pipeline.period_s) is None:
        return None
    [totals] = store.query("SELECT count(*), total(skipped), total(late), total(cut_short) FROM trials")
    return Deadlines(period_s).plus(*map(int, totals))


def _latency(store: RunStore) -> dict[str, Any]:
    stages = store.columns([f"{stage}_ms" for stage in STAGES])
    whole = np.sum(list(stages.values()), axis=0)
    return {
        "latency_ms": {"p50": _percentile(whole, 50), "p99": _percentile(whole, 99)},
        "stage_ms": {stage: _percentile(stages[f"{stage}_ms"], 50) for stage in STAGES},
    }


def _percentile(values: Floats, percent: float) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.percentile(known, percent)) if len(known) else None


def _digest(store: RunStore) -> str:
    digest = hashlib.sha256()
    for page in store.scan("digest"):
        digest.update("".join(text for _, text in page).encode())
    return digest.hexdigest()
