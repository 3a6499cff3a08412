"""How a walker of a batch is split into children, and what weight the pairs among those children have.

The index needs the product of two children's masses to be, in expectation, the product of their shares times
one number for all pairs of in-neighbours. That number over c is the sibling-pair weight. Without weights a
sample without replacement has this property. With weights it takes an independent draw for each in-neighbour.
"""

import math
from typing import NamedTuple

from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Int64s
from oocsimrank.simrank.walks import neighbours
from oocsimrank.simrank.walks.batch_state import Rules, pack_mass, unpack_mass
from oocsimrank.store.pages import Cursor

LIGHT = 2.0
"""Below this mass a walker has one child at most."""


class Parent(NamedTuple):
    start: int
    degree: int
    mass: float
    key: int
    first_pick: int
    """Where the list starts within its edge block."""
    child: int
    """The bits that every child inherits."""


class Children(NamedTuple):
    number: int
    mass: float
    pair_weight: float
    mass_variance: float
    sampled_in: int
    """1 if chance had a part in this split, else 2 if it may have in a light child's next one, else 0."""


class _Brood(NamedTuple):
    """The children so far of a split by shares, which lie in `keys` before `end`."""

    end: int
    mass: float
    exact_mass: float
    has_sampled: bool
    has_light: bool


@inline
def split_evenly(rules: Rules, parent: Parent, keys: Int64s, first: int, stop: int) -> Children:
    """Write the children to `keys` from `first`. Those that would reach `stop` are only counted."""
    degree = parent.degree
    count, share = neighbours.branch(parent.mass, degree, parent.key)
    is_exact = (count == degree) & (parent.mass >= 1.0)
    packed = pack_mass(share, rules.mass_bits)
    share, child = unpack_mass(packed, rules.mass_bits), _child(rules, parent, is_exact | (count > 1), packed)
    child, end = parent.first_pick << rules.vertex_shift | child, min(first + count, stop)
    if count < 2:
        keys[uint64(first)] = child + (neighbours.any_position(degree, parent.key) << rules.vertex_shift)
    elif count == degree:
        for place in range(first, end):
            keys[uint64(place)] = child + (place - first << rules.vertex_shift)
    else:
        place, number = first, 0
        # Taking most of a list leaves little to chance, so only the share that is left out counts as sampled.
        # A pair's variance is to be a bound, so there all do.
        noisy = first + count * (1.0 if rules.paired else 1.0 - count / degree) - uniform(mix(parent.key, 2))
        while place < end:  # a blank is overwritten, which is cheaper than a branch
            position = neighbours.shuffled_position(number, degree, parent.key)
            sampled = int64(place < noisy) << rules.mass_bits
            keys[uint64(place)] = child + (position << rules.vertex_shift) | sampled
            place, number = place + (position < degree), number + 1
    pair_weight = share * share * count * (count - 1) * degree / (max(1, degree - 1) * rules.decay)
    # Light children soon face roulette. Exact ones may not, unless their very next step leaves under a unit.
    shrink = math.sqrt(rules.decay)
    roulette = count * (share < (1.0 / shrink if is_exact else LIGHT)) * (1.0 - shrink) * rules.decay
    return Children(count, share * count, pair_weight, roulette, 2 * (share < LIGHT) if is_exact else 1)


@inline
def split_by_shares(
    sums: Cursor, rules: Rules, parent: Parent, keys: Int64s, first: int, stop: int
) -> Children:
    """The same on a weighted store."""
    start, degree, mass, key = parent.start, parent.degree, parent.mass, parent.key
    brood, position = _Brood(first, 0.0, 0.0, False, False), 0
    is_single = mass < LIGHT or degree == 1
    if is_single:
        count, share = neighbours.branch(mass, 1, key)
        if count:
            position = neighbours.weighted_position(sums, start, degree, key)
            brood = _add(rules, parent, keys, stop, brood, position, share, degree == 1 and mass >= 1.0)
    elif neighbours.is_scanned(degree, mass):
        before = 0
        while position < degree:
            picks = neighbours.scanned_picks(sums, start + position, start + degree, before, mass, key)
            drawn = picks.drawn
            while drawn:
                entry, drawn = trailing_zeros(drawn), drawn & drawn - 1
                share, is_exact = neighbours.picked_mass(picks, entry, mass)
                brood = _add(rules, parent, keys, stop, brood, position + entry, share, is_exact)
            position, before = position + picks.entries, picks.high
    else:
        while position < degree:
            position, share, is_exact = neighbours.poisson_pick(sums, start, degree, mass, key, position)
            if position < degree:
                brood = _add(rules, parent, keys, stop, brood, position, share, is_exact)
            position += 1
    sampled = max(0.0, mass - brood.exact_mass)
    sampled_in = 1 if brood.has_sampled or sampled > rules.negligible * mass else 2 * brood.has_light
    if is_single:
        return Children(brood.end - first, brood.mass, 0.0, 0.0, sampled_in)
    return Children(brood.end - first, brood.mass, mass * mass / rules.decay, sampled, sampled_in)


@inline
def _add(
    rules: Rules,
    parent: Parent,
    keys: Int64s,
    stop: int,
    brood: _Brood,
    position: int,
    share: float,
    is_exact: bool,
) -> _Brood:
    packed = pack_mass(share, rules.mass_bits)
    mass, child = unpack_mass(packed, rules.mass_bits), _child(rules, parent, is_exact, packed)
    if brood.end < stop:
        keys[uint64(brood.end)] = parent.first_pick + position << rules.vertex_shift | child
    return _Brood(
        brood.end + 1,
        brood.mass + mass,
        brood.exact_mass + share * is_exact,
        brood.has_sampled | (not is_exact),
        brood.has_light | (mass < LIGHT),
    )


@inline
def _child(rules: Rules, parent: Parent, is_exact: bool, packed_mass: int) -> int:
    return parent.child | int64(not is_exact) << rules.mass_bits | packed_mass
