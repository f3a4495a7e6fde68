"""Fits a route map to training drives, or makes one from the bank alone."""

import math

import numpy as np
from numpy.typing import NDArray

from hil.bank.power_profiles import FULL_AMPLITUDE, PowerProfileBank
from hil.exact.arrays import Floats, Ints
from hil.routes.registration import headings_of, register, speeds_of
from hil.routes.route_map import SUCCESSORS, RouteMap, Survey

_MOST_ROWS = 16384
_MOST_AXES = 96
_ACROSS_WEIGHTS = (1.0, 0.5, 0.25)
"""Tried as the weight of a metre across the road, beside one along it."""
_ACROSS_SPREAD = 0.35
"""The offset across the road cannot be measured, and is taken as this share of that along it."""
_FEWEST_DRIVES = 8
_BLOCK = 512
_GPS_ERRORS, _OTHER_ERRORS = (0.7, 0.015), (0.25, 0.0)
"""The spread in metres and the slope of the offset, for latitudes and longitudes and for other positions."""

PositionFrame = tuple[int, Floats]
"""The first of the two features that hold the position, and the metres (2,) in one unit of each."""


def fit_routes(
    bank: PowerProfileBank,
    drives: list[Ints],
    labels: Ints,
    powers: Floats | None,
    positions: Floats,
    frame: PositionFrame | None,
    times_s: Floats | None,
) -> RouteMap:
    """For the M samples behind `bank`. `drives` holds the rows of each drive, in order of time.

    `labels` (M,) are the best beams, and `powers` is (M, B). With no `frame`, the map has no positions.
    """
    drives = _thinned(drives)
    rows = np.concatenate(drives)
    drives = np.split(np.arange(len(rows)), np.cumsum([len(each) for each in drives])[:-1])
    members = _members(bank.prototypes, labels[rows], None if powers is None else powers[rows])
    shapes = _shapes(bank.prototypes)[members]
    survey = None
    if frame is not None:
        survey = _survey(positions[rows], frame, drives, bank.prototypes, members, shapes)
    interval_s = None
    if times_s is not None:
        steps_s = np.concatenate([np.diff(times_s[rows[each]]) for each in drives])
        interval_s = float(np.median(steps_s)) if len(steps_s) and np.median(steps_s) > 1e-9 else None
    return RouteMap(
        bank.prototypes, members.astype(np.uint16), survey, _successors(shapes, survey, drives), interval_s
    )


def routes_of_bank(bank: PowerProfileBank, frame: PositionFrame | None) -> RouteMap:
    """For a model with no map of its own: no drives, and positions only if they are the one feature."""
    if frame is None or len(bank.origin) != 2 or not bank.projection.any():
        return RouteMap(bank.prototypes, bank.members, None)
    column, scale = frame
    metric, points = np.zeros((2, 2)), np.zeros((len(bank.points), 2))
    axes = min(bank.points.shape[1], 2)
    metric[:, :axes], points[:, :axes] = bank.projection[:, :axes] / scale[:, None], bank.points[:, :axes]
    size = math.sqrt(max(a * a + b * b for a, b in metric.T.tolist()))
    spread_m, slope = _GPS_ERRORS if bank.drift else _OTHER_ERRORS
    errors = spread_m * np.eye(2), slope * np.eye(2), np.zeros(3)
    survey = Survey((points / size).astype(np.float32), column, bank.origin, scale, metric / size, *errors)
    return RouteMap(bank.prototypes, bank.members, survey)


def _thinned(drives: list[Ints]) -> list[Ints]:
    """Whole drives, evenly spread, with no more rows than a map has room for."""
    every = math.ceil(sum(map(len, drives)) / _MOST_ROWS)
    kept = drives[::every]
    room = _MOST_ROWS / sum(map(len, kept))
    return [each[: max(int(len(each) * room), 1)] for each in kept] if room < 1 else kept


def _members(prototypes: NDArray[np.uint8], labels: Ints, powers: Floats | None) -> Ints:
    """The nearest prototype with the sample's best beam."""
    starts = np.searchsorted(prototypes.argmax(axis=1), np.arange(prototypes.shape[1] + 1))
    members = starts[labels]
    for beam in np.unique(labels).tolist() if powers is not None else ():
        assert powers is not None
        rows, centres = (
            np.flatnonzero(labels == beam),
            prototypes[starts[beam] : starts[beam + 1]].astype(float),
        )
        amplitudes = np.sqrt(powers[rows] / powers[rows, beam, None]) * FULL_AMPLITUDE
        members[rows] += (np.square(centres).sum(axis=1) - 2 * amplitudes @ centres.T).argmin(axis=1)
    return members


def _shapes(prototypes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Unit vectors whose dot products are the correlations of the prototypes' powers."""
    powers = np.square(prototypes, dtype=np.float32)
    powers -= powers.mean(axis=1, keepdims=True)
    if powers.shape[1] > _MOST_AXES:
        powers = powers @ np.random.default_rng(0).standard_normal((powers.shape[1], _MOST_AXES), np.float32)
    shapes: NDArray[np.float32] = powers / np.maximum(np.linalg.norm(powers, axis=1, keepdims=True), 1e-9)
    return shapes


def _survey(
    positions: Floats,
    frame: PositionFrame,
    drives: list[Ints],
    prototypes: NDArray[np.uint8],
    members: Ints,
    shapes: NDArray[np.float32],
) -> Survey:
    column, scale = frame
    origin = np.median(positions, axis=0)
    reported = (positions - origin) * scale
    variances, axes = np.linalg.eigh(np.cov(reported.T, bias=True))
    axes, headings = axes[:, ::-1], headings_of(reported, drives)
    numbers = np.repeat(np.arange(len(drives)), [len(each) for each in drives])

    def merit(points: Floats, across: float) -> float:
        return _held_out_gain(points @ (axes * [1, across]), numbers, prototypes, members)

    def distance(own: Ints, others: Ints) -> Floats:
        unlike: Floats = 1 - np.einsum("tsnd,td->tsn", shapes[others], shapes[own[:, 0, 0]])
        return unlike

    # Only on a straight road is there one direction across it.
    weights = _ACROSS_WEIGHTS if np.abs(headings @ axes[:, 0]).mean() > 0.9 else _ACROSS_WEIGHTS[:1]
    shifts_m, corrected = np.zeros(len(reported)), reported
    if len(drives) > 2 and variances[1] > 0:
        step_m = min(math.sqrt(variances[1]) / 40, 0.25)
        found = register(reported, drives, axes * [1, weights[len(weights) // 2]], distance, step_m)
        moved = reported - found[:, None] * headings
        if (
            max(merit(moved, each) for each in weights)
            > max(merit(reported, each) for each in weights) + 0.003
        ):
            shifts_m, corrected = found, moved
    speeds = speeds_of(reported, drives)
    per_speed, constant_m, common_m = _lead(shifts_m, speeds, headings, drives)
    lead_m = per_speed * speeds + constant_m
    corrected, shifts_m = (
        corrected + (headings @ common_m)[:, None] * headings,
        shifts_m - lead_m - headings @ common_m,
    )
    lead = np.array([per_speed, constant_m, math.sqrt(np.square(lead_m).mean())])
    metric = axes * [1, max(weights, key=lambda across: merit(corrected, across))]
    shape = (axes * [1, _ACROSS_SPREAD if len(weights) > 1 else 1]).T
    spread_m, slope = _errors(shifts_m, reported, drives)
    return Survey(
        (corrected @ metric).astype(np.float32),
        column,
        origin,
        scale,
        metric,
        spread_m * shape,
        slope * shape,
        lead,
    )


def _lead(
    shifts_m: Floats, speeds: Floats, headings: Floats, drives: list[Ints]
) -> tuple[float, float, Floats]:
    """Fits shift = a speed + b + heading . v to the drives' means, and gives a, b and v.

    The least squares are reweighted against outliers (Cauchy). An a within 4 standard errors of 0 gives 0s.
    """
    table = np.array([[shifts_m[r].mean(), speeds[r].mean(), 1, *headings[r].mean(axis=0)] for r in drives])
    means_m, terms, weights = table[:, 0], table[:, 1:], np.ones(len(drives))
    if len(drives) < _FEWEST_DRIVES or not shifts_m.any():
        return 0.0, 0.0, np.zeros(2)
    ridge = np.diag([1e-9, 1e-3, 1.0, 1.0])
    for _ in range(10):
        inverse = np.linalg.inv(terms.T * weights @ terms + ridge)
        fitted = inverse @ (terms.T * weights @ means_m)
        residuals_m = means_m - terms @ fitted
        scatter_m = 1.5 * float(np.median(np.abs(residuals_m))) + 1e-9
        weights = 1 / (1 + np.square(residuals_m / (2 * scatter_m)))
    if abs(fitted[0]) < 4 * scatter_m * math.sqrt(inverse[0, 0]):
        return 0.0, 0.0, np.zeros(2)
    return float(fitted[0]), float(fitted[1]), fitted[2:]


def _errors(shifts_m: Floats, positions_m: Floats, drives: list[Ints]) -> tuple[float, float]:
    """The usual offset as a drive begins, and its usual change with each metre. Both resist outliers."""
    slopes = [0.0]
    for rows in drives:
        for part in np.array_split(rows, 2):
            if len(part) > 1 and (distance_m := math.dist(*positions_m[part[[0, -1]]])) > 1:
                slopes.append((shifts_m[part[-1]] - shifts_m[part[0]]) / distance_m)
    firsts = [shifts_m[rows[: len(rows) // 4 + 1]].mean() for rows in drives]
    spread_m, slope = (float(np.quantile(np.abs(values), 0.68)) for values in (firsts, slopes))
    return spread_m, slope


def _held_out_gain(points: Floats, drives: Ints, prototypes: NDArray[np.uint8], members: Ints) -> float:
    """The mean gain of the beam that is best for the nearest samples of other drives."""
    from scipy.spatial import cKDTree

    asked = np.arange(0, len(points), len(points) // 2000 + 1)
    near = cKDTree(points).query(points[asked], min(24, len(points)))[1].reshape(len(asked), -1)
    used = drives[near] != drives[asked, None]
    used &= used.cumsum(axis=1) <= 8
    totals = sum(
        np.square(prototypes[members[rows]], dtype=np.float32) * use[:, None]
        for rows, use in zip(near.T, used.T, strict=True)
    )
    return float(np.square(prototypes[members[asked], np.argmax(totals, axis=1)] / FULL_AMPLITUDE).mean())


def _successors(shapes: NDArray[np.float32], survey: Survey | None, drives: list[Ints]) -> NDArray[np.uint16]:
    """What followed the samples that are most alike, in their power profile, their past and their place."""
    later, earlier = np.empty((2, len(shapes)), dtype=np.int64)
    for rows in drives:
        later[rows], earlier[rows] = np.minimum(rows + 1, rows[-1]), np.maximum(rows - 2, rows[0])
    # A little noise breaks the ties among equal profiles.
    parts = [shapes, 0.6 * shapes[earlier], 0.02 * np.random.default_rng(0).standard_normal((len(shapes), 2))]
    if survey and (size := float(survey.points.std(axis=0).max())):
        parts += [survey.points * (2 / size), (survey.points - survey.points[earlier]) * (8 / size)]
    keys = np.hstack(parts).astype(np.float32)
    halves, count = np.square(keys).sum(axis=1) / 2, min(SUCCESSORS, len(keys))
    alike = np.empty((len(keys), SUCCESSORS), dtype=np.int64)
    for start in range(0, len(keys), _BLOCK):
        nearest = np.argpartition(halves - keys[start : start + _BLOCK] @ keys.T, count - 1, axis=1)
        alike[start : start + _BLOCK] = nearest[:, np.arange(SUCCESSORS) % count]
    successors = later[alike]
    # One successor stays in place and one skips a sample, for a slower and a faster UE.
    successors[:, 0], successors[:, 1] = alike[:, 0], later[successors[:, 1]]
    return successors.astype(np.uint16)
