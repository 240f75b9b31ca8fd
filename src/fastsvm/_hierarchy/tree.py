"""A tree of the terms, by average linkage on 1 - |correlation|."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import eye_array

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.interrupt import checkpoint
from fastsvm._precision.gram import StandardisedGram
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers

_CELLS = 2**21  # of the correlations that are worked out at once


class Tree(NamedTuple):
    """The leaves are nodes 0 to n - 1, and row k makes node n + k. Children come first."""

    children: Indices  # two for each node that is no leaf
    heights: Floats


def require_tree_memory(count: int) -> None:
    require_memory(
        4 * count**2,
        f"A tree of {count:,} terms",
        "First keep fewer columns, by a rule that does not look at y, such as the most variable.",
    )


def grow_tree(correlation: StandardisedGram, terms: Sequence[range], workers: Workers) -> Tree:
    return average_linkage(_distances(correlation, terms, workers), workers)


def _distances(
    correlation: StandardisedGram, terms: Sequence[range], workers: Workers
) -> NDArray[np.float32]:
    """Two terms are as close as their closest features."""
    size, starts = correlation.gain.size, np.array([term.start for term in terms])
    units, step = eye_array(size, format="csr"), max(_CELLS // size, 1)
    distance = np.empty((len(terms),) * 2, np.float32)

    def fill(first: int) -> None:
        own = slice(first, min(first + step, len(terms)))
        block = np.abs(correlation.times(units[starts[first] : terms[own.stop - 1].stop])[:, :-1])
        if len(terms) < size - 1:
            block = np.maximum.reduceat(block, starts, axis=1)
            block = np.maximum.reduceat(block, starts[own] - starts[first])
        np.subtract(1, block, out=distance[own], casting="same_kind")

    workers.map(fill, range(0, len(terms), step), "correlations")
    return distance


def average_linkage(distance: NDArray[np.float32], workers: Workers) -> Tree:
    """Average linkage by nearest-neighbour chains (Murtagh, 1983), overwriting `distance`. SciPy's
    needs twice the memory, and cannot be interrupted."""
    count = len(distance)
    node, size, gone = np.arange(count), np.ones(count), np.zeros(count, np.float32)
    children, heights = np.empty((count - 1, 2), np.intp), np.empty(count - 1)
    chain: list[int] = []
    np.fill_diagonal(distance, np.inf)
    for step in workers.progress(range(count - 1), "tree"):
        checkpoint()
        chain = chain or [int(gone.argmin())]
        # Rounding may leave the matrix a little asymmetric, so a chain must never loop back.
        while (nearest := int((distance[chain[-1]] + gone).argmin())) not in chain:
            if len(chain) > 1 and distance[chain[-1], chain[-2]] <= distance[chain[-1], nearest]:
                break
            chain.append(nearest)
        a, b = chain.pop(), chain.pop()
        children[step], heights[step] = (node[a], node[b]), max(distance[a, b], 0)
        share = np.float32(size[a] / (size[a] + size[b]))
        distance[a] = distance[:, a] = share * distance[a] + (1 - share) * distance[b]
        node[a], size[a], gone[b] = count + step, size[a] + size[b], np.inf
    return Tree(children, heights)
