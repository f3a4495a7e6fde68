"""Fits the paper's network in torch, which no other module imports."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hil.errors import InputError, RunError
from hil.exact.arrays import Floats, Ints
from hil.files.display import Advance
from hil.prior.network import Layer, Network
from hil.prior.pair_network import PATHS, PairNetwork, output_width

HIDDEN = (256, 256, 256)
LEARNING_RATE = 0.01

_LEAST_BATCHES = 8
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 512
_MOST_PASSES = 8
_CHECK_ROWS = 4096
_OLDEST_TORCH = (2, 3)
"""The first that exchanges arrays with numpy 2."""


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
) -> Network:
    """Minimise the cross-entropy of `labels` (M,) given normalised `inputs` (M, F).

    Samples with equal inputs, as on a ray-traced grid, pass through the network together, with the counts
    of their labels as the target. The loss is the same, and an epoch need not show an input as often as it
    occurs. With `pairs`, the beams of the UE and of the base station, the result is a `PairNetwork`.
    """
    from scipy.sparse import csr_array

    torch = import_torch()
    distinct, owner = np.unique(inputs, axis=0, return_inverse=True)
    share = np.full(len(labels), len(distinct) / len(labels), dtype=np.float32)
    targets = csr_array((share, (owner.ravel(), labels)), shape=(len(distinct), beams))
    points = torch.from_numpy(distinct.astype(np.float32))
    batch = min(max(len(distinct) // _LEAST_BATCHES, _SMALLEST_BATCH), _LARGEST_BATCH)
    passes = min(len(labels) // len(distinct), _MOST_PASSES)
    steps = math.ceil(passes * len(distinct) / batch)
    order = np.random.default_rng(seed)

    with _repeatable(torch, seed):
        outputs = output_width(pairs) if pairs else beams
        dense = [torch.nn.Linear(*pair) for pair in itertools.pairwise((inputs.shape[1], *HIDDEN, outputs))]
        network = torch.nn.Sequential(*[part for layer in dense for part in (layer, torch.nn.ReLU())][:-1])
        adam = _Adam(torch, list(network.parameters()), epochs * steps)
        for epoch in range(epochs):
            total = 0.0
            shuffled = np.concatenate([order.permutation(len(distinct)) for _ in range(passes)])
            for rows in np.array_split(shuffled, steps):
                if pairs:
                    loss = _pair_loss(torch, network(points[rows]), targets[rows].tocoo(), pairs[1])
                else:
                    target = torch.from_numpy(targets[rows].toarray())
                    loss = torch.nn.functional.cross_entropy(network(points[rows]), target)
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
    return _without_dead_units(PairNetwork(layers, pairs) if pairs else Network(layers), distinct)


class _Adam:
    """Adam, with a rate that falls to 0 along half a cosine over `steps`.

    It calls torch's function, since the class `torch.optim.Adam` spends seconds importing torch's compiler.
    """

    def __init__(self, torch: Any, parameters: list[Any], steps: int) -> None:
        self._torch, self._parameters = torch, parameters
        self._means, self._squares = ([torch.zeros_like(each) for each in parameters] for _ in range(2))
        self._counts = [torch.zeros(()) for _ in parameters]
        self._rates = (LEARNING_RATE * (1 + math.cos(math.pi * step / steps)) / 2 for step in range(steps))
        self._fused = _release(torch) >= (2, 4)  # before that, only on a GPU

    def descend(self, loss: Any) -> None:
        from torch.optim.adam import adam

        gradients = [each.contiguous() for each in self._torch.autograd.grad(loss, self._parameters)]
        with self._torch.no_grad():
            adam(
                *(self._parameters, gradients, self._means, self._squares, [], self._counts),
                lr=next(self._rates),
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
