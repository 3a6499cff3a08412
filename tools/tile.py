"""K disjoint copies of a graph with scrambled labels. Exact scores are those of the original.

Memory: the original's edges, and a batch.

    python -m tools.tile EDGES.txt --copies 272 | oocsimrank convert - tiled.zarr
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s
from tools.edge_text import BATCH_EDGES, EdgeArray, integer_argument, print_edges

_ROUNDS = 4  # what Luby and Rackoff need for a strong pseudorandom permutation


class Tiling:
    """Iterate over it for the edges. Its labels are 0 to `vertices - 1`, in an order drawn from the seed."""

    def __init__(self, edges: npt.ArrayLike, copies: int, seed: int = 0) -> None:
        if copies < 1 or not np.size(edges):
            raise ValueError("a tiling needs at least one copy of at least one edge")
        self.originals, ranks = np.unique(np.asarray(edges, np.int64), return_inverse=True)
        self.copies, self.vertices = copies, copies * len(self.originals)
        self._ranks, self._seed = ranks.reshape(-1), seed

    def __iter__(self) -> Iterator[EdgeArray]:
        size, step = len(self.originals), max(1, 2 * BATCH_EDGES // len(self._ranks))
        for first in range(0, self.copies, step):
            places = np.arange(first * size, min(first + step, self.copies) * size)
            labels = self._permuted(places, False).reshape(-1, size)
            for start in range(0, len(self._ranks), 2 * BATCH_EDGES):
                yield labels.take(self._ranks[start : start + 2 * BATCH_EDGES], axis=1).reshape(-1, 2)

    def label(self, copy: npt.ArrayLike, original: npt.ArrayLike) -> Any:
        """The label of an original vertex in a copy. Takes numbers or arrays."""
        copy, ranks = np.asarray(copy), self.originals.searchsorted(np.asarray(original))
        if np.any(self.originals.take(ranks, mode="clip") != original):
            raise ValueError("not a label of the original graph")
        return self._permuted(copy * len(self.originals) + ranks, False)

    def locate(self, label: npt.ArrayLike) -> tuple[Any, Any]:
        """The inverse of `label`: the copy, and the label in the original."""
        copy, ranks = np.divmod(self._permuted(label, True), len(self.originals))
        return copy, self.originals[ranks]

    def _permuted(self, values: npt.ArrayLike, backwards: bool) -> Any:
        result = np.array(values, np.int64, order="C")
        if np.any((result < 0) | (result >= self.vertices)):
            raise ValueError(f"outside the {self.copies} copies, whose labels are 0 to {self.vertices - 1}")
        half_bits = ((self.vertices - 1).bit_length() + 1) // 2
        _permute(result.reshape(-1), self.vertices, half_bits, self._seed, backwards)
        return result[()]


@kernel
def _permute(values: Int64s, size: int, half_bits: int, seed: int, backwards: bool) -> None:
    """A Feistel network, applied again until the result is below `size`."""
    mask, key = (1 << half_bits) - 1, mix(seed, 0)
    for i in range(len(values)):
        value = values[i]
        while True:
            left, right = value >> half_bits, value & mask
            for step in range(_ROUNDS):
                salt = _ROUNDS - 1 - step if backwards else step
                left, right = right, left ^ mix(key + salt, right) & mask
            value = right << half_bits | left
            if value < size:
                break
        values[i] = value


def read_edges(path: str) -> EdgeArray:
    """A list of integer edges with `#` or `%` comments, plain or gzip."""
    return np.loadtxt(path, np.int64, comments=("#", "%"), usecols=(0, 1), ndmin=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("edges", help="a list of integer edges, plain or gzip")
    parser.add_argument("--copies", type=integer_argument, required=True)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        tiling = Tiling(read_edges(arguments.edges), arguments.copies, arguments.seed)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print_edges(tiling)


if __name__ == "__main__":
    main()
