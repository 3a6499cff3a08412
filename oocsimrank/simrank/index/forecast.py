"""A guess at the time and disk that an index will take, from a store's sizes and a few hundred walks."""

import math

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.layout import Store

_SECONDS_WORTH_SAMPLING = 3  # sampling loads numba, which takes about a second
_SAMPLED_VERTICES = 500  # enough for the mean G to within a third on a crawl
_SAMPLED_STEPS = 5  # later steps are a tenth of G at most

# Fitted to the graphs of `bench.index` and some SNAP graphs, on two cores of an AMD EPYC, at these settings.
_DECAY, _ERROR = 0.6, 0.005
_MAX_STEPS_PER_VERTEX = 300
_MIN_MASS = 42
_MASS_PER_CORRECTION = 650
_STEP_SECONDS = 60e-9
_SWEEP_SECONDS_PER_EDGE = 1e-9
_BYTES_PER_WALKER_IN_FLIGHT = 20
_MIN_SWEEPS = 30
_WAITING_BYTES_PER_EDGE = 2  # in less memory walkers wait on disk, which costs what sweeps do in this much
_WEIGHTED_FACTOR = 2.0  # with weights of six orders of magnitude; more even ones cost less
_NORM_FACTOR, _NORM_FACTOR_PER_LINK = 3.0, 0.3  # 1 - D, and so its tolerance, falls with the in-degree

_DISK_BYTES_PER_VERTEX = 46  # two passes' estimates, the updates between them, D, twins and norms
_DISK_BYTES_PER_EDGE = 1  # the ranked lists hold up to a quarter of the ids, and as many shares


def forecast_index(
    store: Store, settings: IndexSettings, budget: Budget, normalize: bool = False
) -> tuple[float, int]:
    """Seconds, and the most bytes of disk in use at once."""
    factor = _WEIGHTED_FACTOR if store.is_weighted else 1.0
    if normalize:
        factor *= _NORM_FACTOR + _NORM_FACTOR_PER_LINK * store.edges / store.vertices
    seconds = _seconds(store, settings, budget, factor * _MAX_STEPS_PER_VERTEX)
    if seconds > _SECONDS_WORTH_SAMPLING:
        seconds = _seconds(store, settings, budget, factor * steps_per_vertex(store))
    ranked = store.edges * _DISK_BYTES_PER_EDGE * (1 + store.is_weighted)
    return seconds, store.vertices * _DISK_BYTES_PER_VERTEX + ranked


def _seconds(store: Store, settings: IndexSettings, budget: Budget, usual_steps: float) -> float:
    depth = math.log(_DECAY) / math.log(settings.decay)
    steps = store.vertices * usual_steps * (_ERROR / settings.error) ** 0.9 * depth**2
    sweeps = 1.0
    if 4 * store.edges + 16 * store.vertices > 0.7 * budget.working:
        room = max(budget.working, _WAITING_BYTES_PER_EDGE * store.edges)
        sweeps = _MIN_SWEEPS * depth + steps * _BYTES_PER_WALKER_IN_FLIGHT / room
    return (steps * _STEP_SECONDS + sweeps * store.edges * _SWEEP_SECONDS_PER_EDGE) / budget.threads


def steps_per_vertex(store: Store) -> float:
    """At the default settings. Walks cost more the longer they last, and the more often they meet."""
    length, correction = _sample_walks(store)
    return length * (_MIN_MASS + _MASS_PER_CORRECTION * correction)


def _sample_walks(store: Store) -> tuple[float, float]:
    """Walk from two in-neighbours of random vertices: the steps of a unit of mass, and the mean G."""
    from oocsimrank.store.cache import BlockCache  # and with it numba, which `info` seldom needs

    reader = BlockCache(open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS), 0, 1).reader()
    random = np.random.default_rng(0)
    starts, degrees = reader.spans(layout.IN_OFFSETS, random.integers(store.vertices, size=_SAMPLED_VERTICES))
    starts, degrees = starts[degrees > 1], degrees[degrees > 1]
    first = random.integers(degrees)
    picks = starts + np.stack([first, (first + random.integers(1, degrees)) % degrees])
    alive, apart = np.ones(picks.shape, bool), np.ones(len(starts), bool)
    length = correction = 0.0
    for step in range(1, _SAMPLED_STEPS + 1):
        places = np.zeros(picks.shape, np.int64)
        places[alive] = reader.take(layout.IN_IDS, picks[alive])
        met = apart & alive.all(0) & (places[0] == places[1])
        length += alive.sum() / 2 * _DECAY ** (step / 2)
        correction += met.sum() * _DECAY**step
        apart &= ~met
        starts, degrees = reader.spans(layout.IN_OFFSETS, places[alive])
        picks[alive] = starts + random.integers(np.maximum(1, degrees))
        alive[alive.copy()] = degrees > 0
    return length / _SAMPLED_VERTICES, correction / max(1, len(apart))
