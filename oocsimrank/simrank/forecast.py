"""A guess at the time and disk that an index will take, from a store's sizes alone."""

import math

from oocsimrank.runtime.budget import Budget
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store.layout import Store

# Fitted to the graphs in docs/benchmarks.md, on the machine named there.
_STEPS_PER_VERTEX = 250
_STEP_SECONDS = 28e-9
_SWEEP_SECONDS_PER_EDGE = 1.5e-9
_BYTES_PER_WALKER_IN_FLIGHT = 25
_LEAST_SWEEPS = 30
_DISK_BYTES_PER_VERTEX = 36


def forecast_index(store: Store, settings: IndexSettings, budget: Budget) -> tuple[float, int]:
    """Seconds, and the most bytes of disk in use at once."""
    depth = math.log(0.6) / math.log(settings.decay)
    steps = store.vertices * _STEPS_PER_VERTEX * (0.005 / settings.error) ** 0.9 * depth**2
    sweeps = 1.0
    if 4 * store.edges + 16 * store.vertices > 0.7 * budget.working:
        sweeps = _LEAST_SWEEPS * depth + steps * _BYTES_PER_WALKER_IN_FLIGHT / budget.working
    seconds = steps * _STEP_SECONDS + sweeps * store.edges * _SWEEP_SECONDS_PER_EDGE
    return seconds / budget.threads, store.vertices * _DISK_BYTES_PER_VERTEX
