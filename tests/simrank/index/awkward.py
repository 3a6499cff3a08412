"""Seeded families of graphs on which a walk's noise is far from that of independent walkers."""

import numpy as np

from tools.exact import both_ways


def _skewed(random, limit, size):
    return (limit * random.random(size) ** 3).astype(int)


def loops(random, vertices):
    """Most of a vertex's in-weight is its own, so a walker stays where chance has put it."""
    own, links = np.arange(vertices), _skewed(random, vertices, (3 * vertices, 2))
    links[:, 1] = random.integers(vertices, size=len(links))
    weights = np.r_[random.uniform(1, 50, vertices), random.uniform(1, 10, len(links))]
    return np.r_[np.c_[own, own], links], weights


def traps(random, vertices):
    """Every walk soon ends in one of a few loops."""
    own, ends = np.arange(12), np.repeat(np.arange(12, vertices), 6)
    return np.r_[np.c_[own, own], np.c_[random.integers(ends), ends]], None


def hubs_and_leaves(random, vertices):
    leaves = np.repeat(np.arange(20, vertices), random.geometric(0.5, vertices - 20))
    links = np.r_[np.c_[_skewed(random, 20, len(leaves)), leaves], random.integers(vertices, size=(60, 2))]
    return both_ways(links), None


def tiny_side(random, vertices):
    many = np.repeat(np.arange(16, vertices), 4)
    links = np.c_[_skewed(random, 16, len(many)), many]
    return both_ways(links), np.tile(random.lognormal(0, 1, len(links)), 2)


def wild_weights(random, vertices):
    links = both_ways(np.c_[_skewed(random, vertices, 5 * vertices), np.repeat(np.arange(vertices), 5)])
    return links, 10 ** random.uniform(-4, 4, len(links))


def communities(random, vertices):
    """Each of the many links to three of one group of five, and now and then to another."""
    many = np.repeat(np.arange(50, vertices), 3)
    groups = np.where(random.random(len(many)) < 0.1, random.integers(10, size=len(many)), many % 10)
    return both_ways(np.c_[5 * groups + random.integers(5, size=len(many)), many]), None


FAMILIES = (loops, traps, hubs_and_leaves, tiny_side, wild_weights, communities)
