"""From a dataset to a model: split by scene, fit, and measure on the test scenes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.arrays.pairs import MOST_PROFILED_PAIRS
from hil.bank.fitting import fit_bank, fit_bank_to_labels
from hil.bank.power_profiles import PowerProfileBank
from hil.config.array import ENDS, ArraySettings, link_codebook
from hil.config.sweep import NETWORKS, NetworkName
from hil.datasets.dataset import Dataset
from hil.datasets.drives import disorder, known_times, scene_rows
from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.files.display import Advance
from hil.kernels.constants import MAX_FAN_IN
from hil.prior.fitting import fit_network
from hil.prior.inputs import POSITION, Inputs
from hil.prior.model import Model, Training
from hil.prior.network import Layer, Network
from hil.prior.overlap import overlap_in_words, seen_in_training
from hil.prior.sample_marks import SampleMarks
from hil.prior.tuning import Tuner
from hil.routes.fitting import fit_routes
from hil.routes.route_map import RouteMap

EPOCHS = 100

_FEW_SCENES = 4
_MOST_PREDICTED_BEAMS = 1024
"""The power profiles that a codebook predicts grow with the square of its beams."""
_SCORE_VALUES = 1 << 20
_ANYWHERE_M = 1e9


def train(
    dataset: Dataset,
    *,
    array: ArraySettings | None = None,
    ue_array: ArraySettings | None = None,
    features: Sequence[str] = (POSITION,),
    seed: int = 0,
    epochs: int = EPOCHS,
    share: float = 1.0,
    labels_only: bool = False,
    advance: Advance | None = None,
    network: NetworkName = "tuned",
    rank: Callable[[Dataset], Ints] | None = None,
) -> Model:
    """Fit a network, `tuned` on validation scenes or the `paper`'s, to the training scenes. Needs torch.

    With no positions and no other features, the prior is how often each beam wins, and needs no torch.
    `array` and `ue_array` are for data that was not read from a file, and so does not carry its own.
    `share` keeps that part of the training scenes, evenly spread. `labels_only` ignores the power profiles.
    `advance` is told the epochs done, the epochs in all and the loss.
    With `rank`, which gives the (M, 3) likeliest beams of a user's predictor, that is scored, and no network
    is fitted: the model records 0 epochs, and serves for its power profiles.
    """
    if not 0 < share <= 1:
        raise InputError(f"The share of the training scenes is {share:g}. Give one above 0 and at most 1.")
    if epochs < 1:
        raise InputError(f"Training needs at least 1 epoch, and was given {epochs}.")
    if network not in NETWORKS:
        raise InputError(f"There is no network {network!r}. Give {' or '.join(NETWORKS)}.")
    array = dataset.array or array or ArraySettings(elements=dataset.beams)
    ue_array = dataset.ue_array or ue_array
    codebook = link_codebook(array, ue_array)
    pairs = codebook.grid if ue_array and min(codebook.grid) > 1 else None
    training, test = dataset.having(features).split()
    training = _thinned(training, share)
    values = training.features(features)
    inputs = Inputs.fit(values, features, geographic=dataset.geographic, widths=training.widths(features))
    if inputs.fed_width > MAX_FAN_IN:
        raise InputError(
            f"The features are {inputs.fed_width} numbers, and the limit is {MAX_FAN_IN}. Name numbered "
            "columns by their common name, which has no limit."
        )
    scenes = len(np.unique(training.scenes))
    if scenes < _FEW_SCENES:
        warnings.warn(
            f"With {scenes} training scene{'s' * (scenes > 1)}, the paper's threshold drops priors under "
            f"{1 / scenes:.2g}. Run with `--set prior.threshold=0.01`, or divide the data into more scenes.",
            HilWarning,
            stacklevel=2,
        )
    learnt, tested = (SampleMarks.of(part, features, codebook) for part in (training, test))
    if (seen := seen_in_training(learnt, tested)).any():
        warnings.warn(
            f"{dataset.source}: {overlap_in_words(seen)} of the test scenes are also in the training scenes, "
            "which flatters the test figures. Remove the repeated rows.",
            HilWarning,
            stacklevel=2,
        )

    has_powers = dataset.labels is None
    from_gps = dataset.geographic and tuple(features) == (POSITION,)
    bank = powers = None
    if has_powers and not labels_only and not (pairs and codebook.beams > MOST_PROFILED_PAIRS):
        powers = training.beam_powers(codebook)
        labels = powers.argmax(axis=1)
        bank = fit_bank(values, powers, training.scenes, geographic=from_gps, seed=seed, codebook=codebook)
    else:
        labels = learnt.beams
        if codebook.beams <= _MOST_PREDICTED_BEAMS:
            bank = fit_bank_to_labels(
                values, labels, training.scenes, codebook, geographic=from_gps, seed=seed
            )
    tuning = None
    if not dataset.located and tuple(features) == (
        POSITION,
    ):  # the same belief wherever a UE says that it is
        fitted = _frequencies(labels, codebook.beams, 2)
        inputs = replace(inputs, low=np.full(2, -_ANYWHERE_M), high=np.full(2, _ANYWHERE_M))
        bank = None if bank is None else replace(bank, projection=np.zeros_like(bank.projection))
    elif rank:
        fitted = _frequencies(labels, codebook.beams, inputs.fed_width)
    elif network == "tuned":
        tuner = Tuner(inputs, inputs.fed(values), labels, training.scenes, codebook.beams, pairs, seed)
        fitted, tuning = tuner.fit(epochs, advance)
    else:
        fitted = fit_network(
            inputs.fed(values),
            labels,
            codebook.beams,
            epochs=epochs,
            seed=seed,
            advance=advance,
            pairs=pairs,
        )

    routes = route_map_of(training, bank, inputs, labels, powers) if bank else None

    best = tested.beams
    first = rank(test) if rank else _first_three(fitted, inputs.fed(test.features(features)))
    record = Training(
        source=Path(dataset.source).name or dataset.source,
        seed=seed,
        epochs=0 if rank else epochs,
        train_scenes=scenes,
        train_samples=len(labels),
        test_scenes=len(np.unique(test.scenes)),
        test_samples=len(best),
        top1=float(np.mean(first[:, 0] == best)),
        top3=float(np.mean((first == best[:, None]).any(axis=1))),
        top1_gain=_mean_gain(test.beam_powers(codebook), first[:, 0]) if has_powers else None,
    )
    ends = zip(ENDS, (array, ue_array), strict=True)
    beam_data = {end: each.beam_data() for end, each in ends if each and each.file}
    return Model(
        fitted,
        inputs,
        array,
        dataset.settings,
        dataset.geographic,
        record,
        bank,
        ue_array,
        beam_data,
        routes,
        learnt,
        tuning,
    )


def route_map_of(
    training: Dataset, bank: PowerProfileBank, inputs: Inputs, labels: Ints, powers: Floats | None
) -> RouteMap | None:
    """None if the scenes are not drives: a map would then add nothing to the bank."""
    if disorder(training):
        return None
    times_s = known_times(training)
    frame = inputs.position_frame if training.located else None
    drives = scene_rows(training.scenes, times_s)
    return fit_routes(bank, drives, labels, powers, training.positions, frame, times_s)


def _frequencies(labels: Ints, beams: int, width: int) -> Network:
    """One layer with no weights. One more sample, shared among all beams, keeps each of them possible."""
    counts = np.bincount(labels, minlength=beams) + 1 / beams
    return Network([Layer.rounded(np.zeros((width, beams)), maths.log(counts / counts.max()))])


def _thinned(training: Dataset, share: float) -> Dataset:
    scenes = np.unique(training.scenes)
    count = max(round(share * len(scenes)), 1)
    if count == len(scenes):
        return training
    kept = scenes[(2 * np.arange(count) + 1) * len(scenes) // (2 * count)]
    return training.select(np.flatnonzero(np.isin(training.scenes, kept)))


def _first_three(network: Network, inputs: Floats) -> Ints:
    """(M, 3) the likeliest beams of the network as it is stored, ties going to the lower beam."""
    step = max(_SCORE_VALUES // network.beams, 1)
    return np.concatenate(
        [
            np.argsort(-network.probabilities(inputs[start : start + step]), kind="stable")[:, :3].copy()
            for start in range(0, len(inputs), step)
        ]
    )


def _mean_gain(powers: Floats, beams: Ints) -> float:
    return float(np.mean(powers[np.arange(len(beams)), beams] / powers.max(axis=1)))
