"""Seeded families of graphs on which sampling goes wrong most easily.

Labels are 0 to n - 1, so they are also the vertex ids and the rows of the exact scores. A bipartite graph
lists each edge once, from the side with the lower labels.
"""

from typing import NamedTuple

import numpy as np

import oocsimrank
from tools.exact import both_ways, exact_simrank


class Awkward(NamedTuple):
    edges: np.ndarray
    weights: np.ndarray | None
    bipartite: bool

    def convert(self, path):
        """The open graph, without an index. Its sides, if it has any, are `left` and `right`."""
        weighted = self.weights is not None
        table = np.column_stack([self.edges, self.weights]) if weighted else self.edges
        return oocsimrank.convert(table, path, weighted=weighted, bipartite=self.bipartite)

    def links(self):
        """The edges and weights as the store has them, for `tools.exact`."""
        if not self.bipartite:
            return self.edges, self.weights
        return both_ways(self.edges), None if self.weights is None else np.tile(self.weights, 2)

    def exact(self, decay):
        edges, weights = self.links()
        return exact_simrank(edges, decay, weights, within=1e-5)


def _graph(parts, draw_weights=None, bipartite=False):
    edges = np.unique(np.concatenate([np.column_stack(part) for part in parts]), axis=0)
    edges = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
    return Awkward(edges, draw_weights and draw_weights(edges), bipartite)


def _skewed(random, limit, count, power=3):
    return (limit * random.random(count) ** power).astype(int)


def loops(seed):
    """Heavy self-loops hold a walker for many steps, so it repeats whatever error it came with."""
    random, size = np.random.default_rng(seed), 500
    looped = np.flatnonzero(random.random(size) < 0.45)

    def weights(edges):
        is_loop = edges[:, 0] == edges[:, 1]
        return random.lognormal(1, 1.2, len(edges)) * 10 ** (is_loop * random.uniform(0, 3.5, len(edges)))

    links = _skewed(random, size, 8 * size // 5, 4), random.integers(size, size=8 * size // 5)
    return _graph([links, (looped, looped)], weights)


def short_cycles(seed):
    """Without weights: walks fall into a few closed cycles of one to three vertices, and never leave."""
    random, size = np.random.default_rng(seed), 400
    lengths = random.integers(1, 4, 12)
    cycles = [first + np.arange(n) for first, n in zip(np.cumsum(lengths) - lengths, lengths, strict=True)]
    followers = np.repeat(np.arange(lengths.sum(), size), random.integers(1, 5, size - lengths.sum()))
    parents = (followers * random.random(len(followers)) ** 1.5).astype(int)
    return _graph([*((cycle, np.roll(cycle, 1)) for cycle in cycles), (parents, followers)])


def hubs_and_leaves(seed):
    """Most vertices follow one or two of a few hubs, so classes of twins and near ties are large."""
    random, size, hubs = np.random.default_rng(seed), 1200, 25
    leaves = np.repeat(np.arange(hubs, size), random.geometric(0.55, size - hubs))
    followed, answered = _skewed(random, hubs, len(leaves)), random.random(len(leaves)) < 0.06
    among_hubs = random.integers(hubs, size=(2, 2 * hubs))
    return _graph([(followed, leaves), (leaves[answered], followed[answered]), tuple(among_hubs)])


def tiny_side(seed):
    """Every second step of a walk is on one of a dozen vertices, and a few weights dwarf the rest."""
    random, few, many = np.random.default_rng(seed), 12, 900
    members = np.repeat(few + np.arange(many), random.geometric(0.4, many))

    def weights(edges):
        return np.minimum(1e6, 1 + random.pareto(0.7, len(edges)))

    return _graph([(_skewed(random, few, len(members), 2), members)], weights, bipartite=True)


def wild_weights(seed):
    """Weights over twelve orders of magnitude, both ways, so that many walks swing along one heavy edge."""
    random, size = np.random.default_rng(seed), 400
    ends = _skewed(random, size, 3 * size, 2), random.integers(size, size=3 * size)

    def weights(edges):
        by_pair = 10 ** random.uniform(-6, 6, (size, size))
        even = random.random((size, size)) < 0.5
        return np.where(even, 1.0, by_pair)[edges.min(axis=1), edges.max(axis=1)]

    return _graph([ends, ends[::-1]], weights)


FAMILIES = {
    family.__name__: family for family in (loops, short_cycles, hubs_and_leaves, tiny_side, wild_weights)
}
