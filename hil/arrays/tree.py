"""The binary tree that wide beams follow."""

from dataclasses import dataclass

import numpy as np

from hil.exact.arrays import Ints


@dataclass(frozen=True)
class BeamTree:
    """Halves a grid of B beams along its longer side, again and again.

    A node's number is its place in the codebook: the B narrow beams, then the wide ones, widest first.
    The root comes last, and has no beam of its own.
    """

    children: Ints
    """(2B - 1, 2). A narrow beam is both of its own children."""
    blocks: Ints
    """(2B - 1, 4): the first row, first column, height and width of the part of the grid under each node."""
    leaves: Ints
    """(B,) the narrow beams, in an order that keeps those under any node together."""
    spans: Ints
    """(2B - 1, 2): where each node's narrow beams start and stop in `leaves`."""
    depth: int

    @property
    def root(self) -> int:
        return len(self.children) - 1

    def renumbered(self, beams: Ints) -> "BeamTree":
        """The same tree, with beam `beams[i]` at place i of the grid."""
        numbers = np.concatenate([beams, np.arange(len(beams), len(self.children))])
        places = np.argsort(numbers, kind="stable")
        return BeamTree(
            numbers[self.children[places]],
            self.blocks[places],
            beams[self.leaves],
            self.spans[places],
            self.depth,
        )

    def spread(self, count: int) -> Ints:
        """`count` narrow beams that cover the grid evenly, in rising order."""
        return np.sort(self.leaves[np.arange(count) * len(self.leaves) // count])


def build_tree(height: int, width: int) -> BeamTree:
    beams = height * width
    nodes = 2 * beams - 1
    children = np.repeat(np.arange(nodes), 2).reshape(nodes, 2)
    blocks = np.empty((nodes, 4), dtype=np.int64)
    spans = np.empty((nodes, 2), dtype=np.int64)
    blocks[-1], spans[-1] = (0, 0, height, width), (0, beams)
    wide = iter(range(beams, nodes))
    level, depth = [nodes - 1], 0
    while parents := [node for node in level if node >= beams]:
        level, depth = [], depth + 1
        for parent in parents:
            start = spans[parent, 0]
            for side, (row, column, down, across) in enumerate(_halves(*blocks[parent].tolist())):
                child = row * width + column if down * across == 1 else next(wide)
                children[parent, side] = child
                blocks[child], spans[child] = (row, column, down, across), (start, start + down * across)
                start += down * across
                level.append(child)
    return BeamTree(children, blocks, np.argsort(spans[:beams, 0], kind="stable"), spans, depth)


def _halves(row: int, column: int, height: int, width: int) -> list[tuple[int, int, int, int]]:
    if width >= height:
        half = width // 2
        return [(row, column, height, half), (row, column + half, height, width - half)]
    half = height // 2
    return [(row, column, half, width), (row + half, column, height - half, width)]
