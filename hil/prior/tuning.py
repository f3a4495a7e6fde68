"""Chooses a network's encoding, regularisation, features and epochs on validation scenes, and calibrates it.

Each choice is made in turn, by the cross-entropy of a short training. The winner then learns all scenes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.exact.arrays import Bools, Floats, Ints
from hil.files.display import Advance
from hil.kernels.constants import MAX_FAN_IN
from hil.prior.fitting import Recipe, fit_network
from hil.prior.inputs import POSITION, Inputs
from hil.prior.model import NetworkTuning
from hil.prior.network import FourierFeatures, Layer, Network

_HIDDEN = (128, 128, 128)
_WEIGHT_DECAY = 0.3
_WAVES = 32
_FREQUENCIES = (0.15, 0.5, 1.5)
"""The standard deviations of the Fourier frequencies, from smooth to sharp."""
_NOISES = (0.3, 0.1)
_DROPOUT = 0.3
_TEMPERATURES = tuple(2 ** (step / 8) for step in sorted(range(-4, 13), key=abs))
"""Nearest to 1 first."""
_UNFORESEEN = 0.02
"""This much probability is spread over all beams, so that a few stray labels cannot decide a choice."""
_LEAST_SAMPLES, _MOST_SAMPLES = 30, 4096
"""Of validation. With fewer the first of each choice is taken, and nothing is calibrated."""
_SCORE_VALUES = 1 << 20


@dataclass(frozen=True)
class _Choice:
    epochs: int
    frequency: float = 0.0
    noise: float = _NOISES[0]
    ignored: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Trial:
    choice: _Choice
    network: Network
    temperature: float
    losses: Floats
    """The cross-entropy of each validation sample, in bits."""

    @property
    def bits(self) -> float:
        return float(self.losses.mean())


class Tuner:
    """For normalised `values` (M, F) of the training scenes, with their best beams and their scenes (M,)."""

    def __init__(
        self,
        inputs: Inputs,
        values: Floats,
        labels: Ints,
        scenes: Ints,
        beams: int,
        pairs: tuple[int, int] | None,
        seed: int,
    ) -> None:
        self._columns, self._values, self._labels = inputs.fed_columns, values, labels
        self._beams, self._pairs, self._seed = beams, pairs, seed
        self._others = tuple(name for name in inputs.features if name != POSITION)
        held = _validation_rows(scenes)
        self._learnt, rows = np.flatnonzero(~held), np.flatnonzero(held)
        most = min(_MOST_SAMPLES, max(_SCORE_VALUES // beams, 256))
        self._held = np.random.default_rng(0).permutation(rows)[:most]
        self._held_scenes = np.unique(scenes[self._held], return_inverse=True)[1]
        self._advance: Advance | None = None
        self._done = self._planned = 0

    def fit(self, epochs: int, advance: Advance | None = None) -> tuple[Network, NetworkTuning]:
        """The network after at most `epochs`, and what was chosen."""
        self._advance, self._planned = advance, 4 * epochs + 8  # the most that the search can take
        encodes = POSITION in self._columns and self._values.shape[1] + 2 * _WAVES <= MAX_FAN_IN
        frequencies = _FREQUENCIES if encodes else (0.0,)
        choice, best, feature_bits = _Choice(epochs, frequencies[0]), None, {}
        if len(self._held) >= _LEAST_SAMPLES:
            best = self._search(frequencies, epochs)
            choice = best.choice
            feature_bits = {name: float(self._rise(best, name).mean()) for name in self._columns}
        self._done = self._planned - choice.epochs
        network = self._train(choice, np.arange(len(self._labels)), "training")
        temperature, last = best.temperature if best else 1.0, network.layers[-1]
        calibrated = Layer.rounded(last.matrix / temperature, last.bias / temperature)
        return replace(network, layers=[*network.layers[:-1], calibrated]), NetworkTuning(
            validation_samples=len(self._held) if best else 0,
            frequency=choice.frequency,
            noise=choice.noise if set(self._others) - set(choice.ignored) else 0.0,
            epochs=choice.epochs,
            temperature=temperature,
            feature_bits=feature_bits,
            ignored=choice.ignored,
        )

    def _search(self, frequencies: tuple[float, ...], epochs: int) -> _Trial:
        short = math.ceil(epochs / 4)
        alone = self._others if POSITION in self._columns else ()
        best = self._try(_Choice(short, frequencies[0], ignored=alone))
        for frequency in frequencies[1:]:
            if not self._beats(trial := self._try(replace(best.choice, frequency=frequency)), best):
                break
            best = trial
        if self._others:
            full = self._try(replace(best.choice, ignored=())) if alone else best
            best = full if self._beats(full, best) else best
            useless = tuple(name for name in self._others if not self._above_chance(self._rise(full, name)))
            if 0 < len(useless) < len(self._others):
                fewer = self._try(replace(best.choice, ignored=useless))
                if best is full or self._beats(fewer, best):
                    best = _best(best, fewer)
            if best.choice.ignored != self._others:
                best = _best(best, self._try(replace(best.choice, noise=_NOISES[1])))
        for longer in sorted({math.ceil(epochs / 2), epochs} - {short}, reverse=True):
            if not self._beats(best, trial := self._try(replace(best.choice, epochs=longer))):
                return trial
        return best

    def _try(self, choice: _Choice) -> _Trial:
        network = self._train(choice, self._learnt, "validating")
        logits = network.logits(self._values[self._held])[1]
        trials = [
            _Trial(choice, network, each, self._losses(network, logits / each)) for each in _TEMPERATURES
        ]
        best = _best(*trials)
        # One drive with a GPS offset must not flatten the prior everywhere.
        return next(trial for trial in trials if not self._beats(best, trial))

    def _beats(self, one: _Trial, other: _Trial) -> bool:
        return self._above_chance(other.losses - one.losses)

    def _above_chance(self, gains: Floats) -> bool:
        """Whether the mean is above two standard errors, allowing for the samples of a scene being alike."""
        spread = gains - gains.mean()
        variance = max(np.square(spread).sum(), np.square(np.bincount(self._held_scenes, spread)).sum())
        return bool(gains.sum() > 2 * math.sqrt(variance))

    def _losses(self, network: Network, logits: Floats) -> Floats:
        chances = network.from_logits(logits)[np.arange(len(logits)), self._labels[self._held]]
        return -np.log2((1 - _UNFORESEEN) * chances + _UNFORESEEN / self._beams)

    def _rise(self, trial: _Trial, feature: str) -> Floats:
        """What each validation sample loses, in bits, with this feature taken from another at random."""
        values, own = self._values[self._held], self._columns[feature]
        values[:, own] = np.roll(values[:, own], 1, axis=0)  # the samples are in random order
        return self._losses(trial.network, trial.network.logits(values)[1] / trial.temperature) - trial.losses

    def _train(self, choice: _Choice, rows: Ints, stage: str) -> Network:
        def advance(done: int, total: int, note: str) -> None:
            self._done += 1
            if self._advance:
                self._advance(self._done, self._planned, f"{stage}, {note}")

        return fit_network(
            self._values[rows],
            self._labels[rows],
            self._beams,
            epochs=choice.epochs,
            seed=self._seed,
            advance=advance,
            pairs=self._pairs,
            recipe=self._recipe(choice),
        )

    def _recipe(self, choice: _Choice) -> Recipe:
        def columns(names: tuple[str, ...]) -> tuple[int, ...]:
            return tuple(each for name in names for each in range(self._values.shape[1])[self._columns[name]])

        encoding = None
        if choice.frequency:
            frequencies = choice.frequency * np.random.default_rng(self._seed).normal(size=(2, _WAVES))
            encoding = FourierFeatures(self._columns[POSITION].start, frequencies)
        return Recipe(
            hidden=_HIDDEN,
            weight_decay=_WEIGHT_DECAY,
            encoding=encoding,
            ignored=columns(choice.ignored),
            noisy=columns(self._others),
            noise=choice.noise,
            dropout=_DROPOUT if POSITION in self._columns else 0.0,
        )


def _validation_rows(scenes: Ints) -> Bools:
    """The last fifth of the scenes, or of the samples if they are all one scene."""
    names = np.unique(scenes)
    if len(names) == 1:
        return np.arange(len(scenes)) >= 4 * len(scenes) // 5
    return np.asarray(scenes >= names[4 * len(names) // 5])


def _best(*trials: _Trial) -> _Trial:
    return min(trials, key=lambda trial: trial.bits)
