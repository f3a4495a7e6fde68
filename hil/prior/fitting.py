"""Fits a network in torch, which no other module imports."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.errors import InputError, RunError
from hil.exact.arrays import Floats, Ints
from hil.files.display import Advance
from hil.prior.network import FourierFeatures, Layer, Network
from hil.prior.pair_network import PATHS, PairNetwork, output_width

HIDDEN = (256, 256, 256)
LEARNING_RATE = 0.01

_LEAST_BATCHES = 8
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 512
_MOST_PASSES = 8
_CHECK_ROWS = 4096
_OLDEST_TORCH = (2, 3)
"""The first that exchanges arrays with numpy 2."""


@dataclass(frozen=True)
class Recipe:
    """How a network is built and regularised. The defaults are the paper's."""

    hidden: tuple[int, ...] = HIDDEN
    weight_decay: float = 0.0
    """Decoupled, as in AdamW."""
    encoding: FourierFeatures | None = None
    ignored: tuple[int, ...] = ()
    """Columns that get no weight."""
    noisy: tuple[int, ...] = ()
    """Columns to which `noise` and `dropout` apply."""
    noise: float = 0.0
    """The standard deviation of Gaussian noise that is added in training."""
    dropout: float = 0.0
    """The share of training samples in which all of those columns are set to their mean."""


PAPER = Recipe()


def import_torch() -> Any:
    try:
        import torch
    except (ImportError, OSError) as error:
        raise InputError(
            f"Training needs torch, which could not be imported ({error}). Install it with "
            "`pip install 'hil-testbed[train]'`, or `pip install '.[train]'` in a checkout. "
            "A model trained on another machine runs here without it."
        ) from None
    if _release(torch) < _OLDEST_TORCH:
        raise InputError(
            f"Training needs torch {'.'.join(map(str, _OLDEST_TORCH))} or later, and this is "
            f"{torch.__version__}. Upgrade it, or train on another machine."
        )
    return torch


def _release(torch: Any) -> tuple[int, ...]:
    return tuple(map(int, torch.__version__.split(".")[:2]))


def fit_network(
    inputs: Floats,
    labels: Ints,
    beams: int,
    *,
    epochs: int,
    seed: int,
    advance: Advance | None = None,
    pairs: tuple[int, int] | None = None,
    recipe: Recipe = PAPER,
) -> Network:
    """Minimise the cross-entropy of `labels` (M,) given normalised `inputs` (M, F).

    Samples with equal inputs, as on a ray-traced grid, pass through the network together, with the counts
    of their labels as the target. The loss is the same, and an epoch need not show an input as often as it
    occurs. With `pairs`, the beams of the UE and of the base station, the result is a `PairNetwork`.
    """
    from scipy.sparse import csr_array

    torch = import_torch()
    if recipe.ignored:
        inputs = inputs.copy()
        inputs[:, recipe.ignored] = 0
    distinct, owner = np.unique(inputs, axis=0, return_inverse=True)
    share = np.full(len(labels), len(distinct) / len(labels), dtype=np.float32)
    targets = csr_array((share, (owner.ravel(), labels)), shape=(len(distinct), beams))
    points = torch.from_numpy((recipe.encoding(distinct) if recipe.encoding else distinct).astype(np.float32))
    read = np.delete(np.arange(points.shape[1]), recipe.ignored)
    noisy = torch.from_numpy(np.flatnonzero(np.isin(read, recipe.noisy)))
    width, points = points.shape[1], points[:, read].contiguous()
    batch = min(max(len(distinct) // _LEAST_BATCHES, _SMALLEST_BATCH), _LARGEST_BATCH)
    passes = min(len(labels) // len(distinct), _MOST_PASSES)
    steps = math.ceil(passes * len(distinct) / batch)
    order = np.random.default_rng(seed)

    with _repeatable(torch, seed):
        outputs = output_width(pairs) if pairs else beams
        dense = [torch.nn.Linear(*pair) for pair in itertools.pairwise((len(read), *recipe.hidden, outputs))]
        network = torch.nn.Sequential(*[part for layer in dense for part in (layer, torch.nn.ReLU())][:-1])
        adam = _Adam(torch, list(network.parameters()), epochs * steps, recipe.weight_decay)
        for epoch in range(epochs):
            total = 0.0
            shuffled = np.concatenate([order.permutation(len(distinct)) for _ in range(passes)])
            for rows in np.array_split(shuffled, steps):
                fed = points[rows]
                if len(noisy):
                    kept = torch.rand(len(rows), 1) >= recipe.dropout
                    fed[:, noisy] = (fed[:, noisy] + recipe.noise * torch.randn(len(rows), len(noisy))) * kept
                if pairs:
                    loss = _pair_loss(torch, network(fed), targets[rows].tocoo(), pairs[1])
                else:
                    target = torch.from_numpy(targets[rows].toarray())
                    loss = torch.nn.functional.cross_entropy(network(fed), target)
                adam.descend(loss)
                total += loss.item() / steps
            if not math.isfinite(total):
                raise RunError(f"Training diverged in epoch {epoch + 1}. Try another --seed.")
            if advance:
                advance(epoch + 1, epochs, f"loss {total:.3f}")
    layers = [
        Layer.rounded(layer.weight.detach().double().numpy().T, layer.bias.detach().double().numpy())
        for layer in dense
    ]
    first = np.zeros((width, recipe.hidden[0]), np.int16)
    first[read] = layers[0].weights
    layers[0] = replace(layers[0], weights=first)
    fitted = PairNetwork(layers, pairs) if pairs else Network(layers)
    return _without_dead_units(replace(fitted, encoding=recipe.encoding), distinct)


class _Adam:
    """Adam, with a rate that falls to 0 along half a cosine over `steps`.

    It calls torch's function, since the class `torch.optim.Adam` spends seconds importing torch's compiler.
    """

    def __init__(self, torch: Any, parameters: list[Any], steps: int, weight_decay: float = 0.0) -> None:
        self._torch, self._parameters, self._weight_decay = torch, parameters, weight_decay
        self._means, self._squares = ([torch.zeros_like(each) for each in parameters] for _ in range(2))
        self._counts = [torch.zeros(()) for _ in parameters]
        self._rates = (LEARNING_RATE * (1 + math.cos(math.pi * step / steps)) / 2 for step in range(steps))
        self._fused = _release(torch) >= (2, 4)  # before that, only on a GPU

    def descend(self, loss: Any) -> None:
        from torch.optim.adam import adam

        gradients = [each.contiguous() for each in self._torch.autograd.grad(loss, self._parameters)]
        rate = next(self._rates)
        with self._torch.no_grad():
            if self._weight_decay:
                for weights in self._parameters[::2]:
                    weights.mul_(1 - rate * self._weight_decay)
            adam(
                *(self._parameters, gradients, self._means, self._squares, [], self._counts),
                lr=rate,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                weight_decay=0,
                amsgrad=False,
                maximize=False,
                fused=self._fused,
            )


def _pair_loss(torch: Any, logits: Any, targets: Any, beams: int) -> Any:
    """The cross-entropy of `PairNetwork` with sparse targets, from the pairs that occur alone."""
    paths = logits.view(len(logits), PATHS, -1)
    rows, pairs = (torch.from_numpy(index.astype(np.int64)) for index in (targets.row, targets.col))
    joint = (
        paths[..., 0].log_softmax(1)[rows]
        + paths[..., 1 : 1 + beams].log_softmax(2)[rows, :, pairs % beams]
        + paths[..., 1 + beams :].log_softmax(2)[rows, :, pairs // beams]
    )
    return -(joint.logsumexp(1) * torch.from_numpy(targets.data)).sum() / len(logits)


@contextmanager
def _repeatable(torch: Any, seed: int) -> Iterator[None]:
    """One thread, so that the result does not depend on the number of cores. Leaves torch as it was."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Adam's moments for dead units decay into slow subnormal numbers
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)


def _without_dead_units(network: Network, inputs: Floats) -> Network:
    """Drop the hidden units that no training input fires. Adam at 0.01 leaves many, and they cost time."""
    alive = [np.zeros(width, dtype=bool) for width in network.widths]
    for start in range(0, len(inputs), _CHECK_ROWS):
        for mask, fed in zip(alive, network.logits(inputs[start : start + _CHECK_ROWS])[0], strict=False):
            mask |= fed.any(axis=0)
    alive[0][:] = alive[-1][:] = True
    for mask in alive:
        mask[0] |= not mask.any()
    return replace(
        network,
        layers=[
            Layer(np.ascontiguousarray(layer.weights[into][:, out]), layer.exponent, layer.bias[out])
            for layer, (into, out) in zip(network.layers, itertools.pairwise(alive), strict=True)
        ],
    )
