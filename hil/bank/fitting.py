"""From training samples to a bank of power profiles."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays.codebook import Codebook
from hil.bank.calibration import calibrate, folds_of
from hil.bank.clustering import cluster_power_profiles
from hil.bank.drift import (
    MOST_PLACES,
    SCATTERS_M,
    Drift,
    degree_lengths,
    distance_steps,
    in_steps,
    kernel,
    steps_per_degree,
)
from hil.bank.mixture import BeamSmoother, likeliest_shares
from hil.bank.neighbours import MOST_AXES, MOST_SAMPLES, leaf_order, on_grid
from hil.bank.overlap import Overlap, predicted_amplitudes
from hil.bank.power_profiles import FULL_AMPLITUDE, PowerProfileBank
from hil.errors import InputError
from hil.exact import streams
from hil.exact.arrays import Floats, Ints

_MOST_COORDINATES = 1 << 18
_DRIFT_QUERIES = 512


def fit_bank(
    features: Floats,
    powers: Floats,
    scenes: Ints,
    *,
    geographic: bool,
    seed: int,
    codebook: Codebook | None = None,
) -> PowerProfileBank:
    """From side information (M, F), linear powers (M, B) and scene numbers (M,) in order of time.

    `geographic` says that the features are a latitude and a longitude, and nothing else. `codebook` predicts
    the power profiles of beams that are never the best; without it, they are taken to be DFT beams.
    """
    kept = _kept(features, powers, scenes, seed, ndim=2)
    powers = powers[kept]
    if not np.isfinite(powers).all() or powers.min() < 0 or powers.max(axis=1).min() == 0:
        raise InputError(
            "Power profiles need finite linear powers from 0 up that are not all 0. "
            "Leave the other samples out."
        )
    overlap = None if codebook is None or codebook.is_dft else Overlap(codebook, ideal=False)
    return _placed(
        *cluster_power_profiles(powers, overlap), features[kept], scenes[kept], geographic=geographic
    )


def fit_bank_to_labels(
    features: Floats, labels: Ints, scenes: Ints, codebook: Codebook, *, geographic: bool, seed: int
) -> PowerProfileBank:
    """Like `fit_bank`, from best beams (M,) alone. The codebook predicts the power profile of each."""
    kept, beams = _kept(features, labels, scenes, seed, ndim=1), np.arange(codebook.beams)
    if not np.isin(labels, beams).all():
        raise InputError(f"Best beams must be whole numbers from 0 to {codebook.beams - 1}.")
    prototypes = predicted_amplitudes(Overlap(codebook, ideal=False), beams, len(beams), FULL_AMPLITUDE)
    members = labels[kept].astype(np.int64)
    bank = _placed(prototypes, members, features[kept], scenes[kept], geographic=geographic)
    return replace(bank, measured=False)


def _placed(
    prototypes: NDArray[np.uint8], members: Ints, features: Floats, scenes: Ints, *, geographic: bool
) -> PowerProfileBank:
    origin, units = np.median(features, axis=0), np.ones(features.shape[1])
    centred, labels, folds = features - origin, prototypes.argmax(axis=1)[members], folds_of(scenes)
    drift = None
    if geographic and len(units) == 2:
        units = degree_lengths(origin[0])
        drift = _fit_drift(centred, labels, folds, float(origin[0]))
    found = calibrate(centred, labels, folds, BeamSmoother(prototypes), units)
    points = on_grid(centred @ found.projection, np.iinfo(np.int16).max)
    order = leaf_order(points)
    return PowerProfileBank(
        prototypes,
        points[order].astype(np.int16),
        members[order].astype(np.uint16),
        origin,
        found.projection,
        found.shares,
        np.array([found.usual_distance]),
        drift,
    )


def _fit_drift(offsets: Floats, labels: Ints, folds: Ints, latitude: float) -> Drift:
    """From degrees (M, 2) off the origin, in random order. Each of the `folds` is held out in turn."""
    places, folds = in_steps(offsets[:MOST_PLACES], steps_per_degree(latitude)), folds[:MOST_PLACES]
    cells, others = distance_steps(places, places[:, :_DRIFT_QUERIES]), folds != folds[:_DRIFT_QUERIES, None]
    densities = [(kernel(size * size).take(cells) * others).sum(axis=1) + 1 for size in SCATTERS_M]
    scatter = likeliest_shares(np.stack(densities, axis=1))
    return Drift(places.astype(np.int32), labels[:MOST_PLACES].astype(np.uint16), scatter, latitude)


def _kept(features: Floats, targets: NDArray[Any], scenes: Ints, seed: int, *, ndim: int) -> Ints:
    """The samples that a bank has room for, in random order."""
    if features.ndim != 2 or targets.ndim != ndim or not len(features) == len(targets) == len(scenes) > 0:
        raise InputError(
            f"Features {features.shape}, powers or labels {targets.shape} and scenes {scenes.shape} do not "
            "match. Give one row of each for every sample."
        )
    if not np.isfinite(features).all():
        raise InputError("Power profiles need finite features. Leave the other samples out.")
    shuffled = streams.uniforms(seed, "profile bank", np.arange(len(targets)))[:, 0].argsort(kind="stable")
    return shuffled[: min(MOST_SAMPLES, _MOST_COORDINATES // min(features.shape[1], MOST_AXES))]
