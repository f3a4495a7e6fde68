"""Fits the distance metric and the mixture weights of the neighbour search, by cross-validation.

The samples of one scene share their GPS error, so a neighbour from the same scene predicts far better than
any will in use. Scenes close in time are alike too, so whole runs of scenes are held out together.
"""

from dataclasses import dataclass

import numpy as np

from hil.bank.mixture import SIZES, BeamSmoother, components, likeliest_shares
from hil.bank.neighbours import MOST_AXES, Neighbours, leaf_order, on_grid
from hil.exact import maths
from hil.exact.arrays import Floats, Ints

_FOLDS = 4
_QUERIES = 1200
_BLOCK = 100
_SEARCHED_AXES = 3
_EXTENT = 4000
_WIDE_SHARE, _WIDE = 0.08, 48
"""Share always kept for the components of at least this size: later scenes may drift further."""


@dataclass(frozen=True)
class Calibration:
    """The mixture for one choice of axes."""

    projection: Floats
    """(F, D) from centred features to the grid in which distance is measured."""
    shares: Floats
    """The share of each component of the mixture."""
    usual_distance: float
    """Squared distance to the nearest sample that 95% of the held-out samples stay within."""
    score: float
    """Mean log-probability of the held-out best beams."""


def calibrate(
    centred: Floats, labels: Ints, folds: Ints, smoother: BeamSmoother, units: Floats
) -> Calibration:
    """The best of a search over axes and their scales. Samples come in random order.

    `units` (F,) puts the features on one scale as far as that is known, such as degrees of latitude.
    """

    def tried(axes: Floats) -> Calibration:
        extent = np.quantile(np.abs(centred @ axes).max(axis=1), 0.99)
        return _held_out(centred, labels, folds, smoother, axes * (_EXTENT / (extent or 1.0)))

    best = max(map(tried, _starts(centred, labels, units)), key=lambda found: found.score)
    axes = best.projection.shape[1]
    for axis in range(min(axes - (axes <= 2), _SEARCHED_AXES)):
        for factor in (2.0, 0.5):
            start = best
            for _ in range(4):
                found = tried(best.projection * np.where(np.arange(axes) == axis, factor, 1.0))
                if found.score < best.score + 0.002:
                    break
                best = found
            if best is not start:
                break
    return best


def folds_of(scenes: Ints) -> Ints:
    """(M,) the run of scenes with which each sample is held out."""
    names, ranks = np.unique(scenes, return_inverse=True)
    return ranks * _FOLDS // len(names) if len(names) > 1 else np.arange(len(scenes)) % _FOLDS


def _starts(centred: Floats, labels: Ints, units: Floats) -> list[Floats]:
    """Axes (F, D) to start from: the linear discriminants of the best beam, and the features' own."""
    deviations = centred.std(axis=0)
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    standard = centred * scales
    standard -= standard.mean(axis=0)
    counts = np.maximum(np.bincount(labels), 1)
    means = np.stack([np.bincount(labels, column) / counts for column in standard.T], axis=1)[labels]
    within = (standard - means).T @ (standard - means) / len(labels) + 1e-3 * np.eye(len(scales))
    variances, directions = np.linalg.eigh(within)
    whiten = directions / np.sqrt(variances)
    ratios, directions = np.linalg.eigh(whiten.T @ (means.T @ means / len(labels)) @ whiten)
    ratios = np.maximum(ratios, 0)
    discriminants = scales[:, None] * (whiten @ directions) * np.sqrt(ratios / (1 + ratios))
    starts = [discriminants[:, ::-1][:, :MOST_AXES]]
    if len(scales) <= MOST_AXES:
        plain = centred * units
        starts += [units[:, None] * np.linalg.eigh(plain.T @ plain)[1][:, ::-1], np.diag(scales)]
    return starts


def _held_out(
    centred: Floats, labels: Ints, folds: Ints, smoother: BeamSmoother, projection: Floats
) -> Calibration:
    points = on_grid(centred @ projection)
    order = leaf_order(points)
    index, ordered_labels, ordered_folds = Neighbours(points[order]), labels[order], folds[order]
    blocks, nearest = [], []
    for start in range(0, min(len(points), _QUERIES), _BLOCK):
        queries = slice(start, start + _BLOCK)
        rows, distances = index.search(points[queries])
        others = ordered_folds[rows] != folds[queries, None]
        predicted = components(ordered_labels[rows], distances, others, smoother)
        blocks.append(predicted[np.arange(len(predicted)), :, labels[queries]])
        nearest.append(np.where(others, distances, distances[:, -1:]).min(axis=1))
    chances = np.concatenate(blocks)
    wide = np.append(np.tile(SIZES >= _WIDE, 2), [True, True])
    shares = (1 - _WIDE_SHARE) * likeliest_shares(chances) + _WIDE_SHARE * wide / wide.sum()
    # On a grid of positions every distance is 0, and a small step off the grid is nothing unusual.
    usual = max(float(np.quantile(np.concatenate(nearest), 0.95)), (_EXTENT / 25) ** 2)
    return Calibration(projection, shares, usual, float(maths.log(chances @ shares).mean()))
