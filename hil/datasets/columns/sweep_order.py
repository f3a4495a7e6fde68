"""The fixed order in which a log goes through its beams, and what a clock says of the rows between.

Rows come sorted by stream, such as one link at one place. `joined` (R - 1,) says which neighbours share one.
"""

from collections.abc import Sequence

import numpy as np

from hil.exact.arrays import Bools, Floats, Ints


def beam_order(beams: Ints, joined: Bools, usual: Sequence[Ints]) -> tuple[Ints, bool] | None:
    """Each beam's turn in a sweep, and whether it is one of the `usual` orders. None if there is no order:
    a best beam mostly stays, or wanders both ways."""
    count, moves = len(usual[0]), joined & (beams[1:] != beams[:-1])
    before, after = beams[:-1][moves], beams[1:][moves]
    if not len(before):
        return None

    def restarts(turns: Ints) -> int:
        return int(np.count_nonzero(turns[after] < turns[before]))

    turns = min(usual, key=restarts)
    # In a random order half of the steps go back, give or take 0.5 / sqrt(steps).
    fits = count > 2 and restarts(turns) / len(before) < max(0.3, min(0.42, 0.5 - 2 / len(before) ** 0.5))
    learnt = _learnt_order(before, after, count)
    is_usual = learnt is None or (restarts(turns) <= 1.1 * restarts(learnt) + 1)
    if learnt is None and not fits:
        return None
    turns = turns if is_usual or learnt is None else learnt
    # A sweep starts at the turn that the fewest steps pass over, since a stream starts with a sweep.
    edges = np.bincount(turns[before] + 1, minlength=count + 1)
    edges -= np.bincount(turns[after] + 1, minlength=count + 1)
    passes = np.cumsum(edges)[:count] + restarts(turns)
    start = int(min(np.flatnonzero(passes == passes.min()), key=lambda at: (turns[beams[0]] - at) % count))
    streams = 1 + np.count_nonzero(~joined)
    all_whole = (passes[start] + streams) * count == len(before) + streams
    # One stream may just have begun midway, unless it opens with the last sector, as 802.11ad beacons do.
    likely = all_whole or (streams == 1 and start == turns[beams[0]] == count - 1)
    if is_usual and passes[0] - passes[start] <= (0 if likely else max(1, streams / 2)):
        return turns, True
    return (turns - start) % count, False


def _learnt_order(before: Ints, after: Ints, count: int) -> Ints | None:
    """Chains the beams that follow each other most surely, as the sectors of 802.11ad do."""
    if count == 2:
        return None
    pairs, times = np.unique(before * count + after, return_counts=True)
    first, second = np.divmod(pairs, count)
    back = np.minimum(np.searchsorted(pairs, second * count + first), len(pairs) - 1)
    net = times - np.where(pairs[back] == second * count + first, times[back], 0)
    most = np.zeros(count, dtype=np.int64)
    np.maximum.at(most, first, net)
    # Any one step from each beam could be chance.
    needed = np.clip(2.5 / count, 0.3, 0.7) * (len(before) - count)
    if len(before) < 1.5 * count or np.maximum(most - 1, 0).sum() <= needed:
        return None
    # A beam that is seldom heard must not be passed over for that.
    rarer = np.minimum(np.bincount(before)[first], np.bincount(after)[second])
    chains = {beam: [beam] for beam in range(count)}
    ending = dict(chains)
    for at in np.argsort(-net / (rarer + 1), kind="stable")[: 8 * count].tolist():
        end, head = int(first[at]), int(second[at])
        if end in ending and head in chains and ending[end] is not chains[head]:
            chain = ending.pop(end)
            chain += chains.pop(head)
            ending[chain[-1]] = chain
    return np.argsort([beam for chain in chains.values() for beam in chain])


def periods_passed(steps: Ints, joined: Bools, clock: Floats, count: int) -> Floats | None:
    """(R - 1,) how many sweeps began between neighbours, by a time or a packet counter. `steps` are the
    differences of their turns. None if the clock is too coarse or uneven, or does not run on for lost rows.
    """
    waits = np.diff(clock)
    waits = -waits if np.count_nonzero(waits < 0) > np.count_nonzero(waits > 0) else waits
    timed = joined & (waits >= 0)
    onward, restart = timed & (steps > 0), timed & (steps < 0)
    if not onward.any() or not restart.any() or timed.sum() < 0.98 * joined.sum():
        return None
    slot = np.median(waits[onward] / steps[onward])
    excess = waits - steps * slot
    period = np.median(excess[restart & (excess <= 1.5 * np.quantile(excess[restart], 0.1))])
    skips = timed & (steps % count > 1)
    blind = skips.any() and np.median(waits[skips]) < 1.4 * slot and period < 2 * count * slot
    if blind or not ((waits > 0) & (waits < period / 2)).any():
        return None
    passed = np.where(timed, excess / period, steps < 0)
    return passed if np.mean(abs(abs(passed[onward]) - 0.5) < 0.2) < 0.01 else None


def pauses(clock: Floats, joined: Bools) -> list[Bools]:
    """Ways to cut at waits that are three times as long as all others, the fewest cuts first."""
    waits = abs(np.diff(clock))
    lengths = np.unique(waits[joined & (waits > 0)])
    jumps = np.flatnonzero(lengths[1:] >= 3 * lengths[:-1])
    return [~joined | (waits > lengths[at]) for at in jumps[::-1][:4]]


def even_slots(clock: Floats, joined: Bools) -> Ints | None:
    """(R,) each row's slot from the start of its stream, if the clock gives every slot the same length."""
    waits = np.where(joined, np.diff(clock), 0)
    if not np.isfinite(waits).all() or not (waits > 0).any():
        return None
    steps = waits / np.quantile(waits[waits > 0], 0.25)
    if abs(steps - np.rint(steps)).max() > 0.25:
        return None
    slots = np.r_[0, np.cumsum(np.rint(steps))].astype(np.int64)
    starts = np.maximum.accumulate(np.where(np.r_[True, ~joined], np.arange(len(slots)), 0))
    return np.asarray(slots - slots[starts])
