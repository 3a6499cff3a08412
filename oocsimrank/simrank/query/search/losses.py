"""One walk from many candidates, which finds what their lower bounds lack (paper, section 3.2).

That is the sum of the residuals that a candidate's walk meets. Walks that meet go on as one, so the walks of
similar vertices cost little more than one of them, and they serve all lanes. A second pass, from the last
step to the first, then gives each node on the way the value of all that follows it,

    value_t(b) = residual_t(b) + the mean of value_(t+1) over the in-neighbours of b that were sampled.

The same pass measures the noise. Each sampled move adds its standard deviation, with a random sign, to a few
probes that are averaged like the value, so noise that comes by several paths adds up as it really does.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Float64s, Int64s, Record, Records
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.query.search import moves
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.workspace import BLOCK, CUT_LIST, MAX_BLOCKS, MAX_MOVES, Space
from oocsimrank.store.pages import ReaderRecord

_SHARED_WALKERS = 2.0
"""However many candidates meet at a node, it gets at most this many times the walkers of one."""
_THOROUGH_WALKERS = 32.0
"""A candidate with half as many has been found too noisy twice."""
_MIN_SURVIVORS = 16
"""The mean of fewer thinned nodes is too noisy to stand for the others."""
_BLOCK_BYTES, _PROBES_OFFSET = BLOCK.itemsize, BLOCK.fields["probes"][1]  # type: ignore[index]


CANDIDATE = np.dtype(
    [
        ("vertex", np.uint32),
        ("walkers", np.float32),
        (
            "deviation",
            np.float32,
        ),  # the largest of its plain losses' deviations, each times its lane's precision
        ("growth", np.float32),  # the factor on its walkers that would make it quiet enough
    ]
)


@kernel
def find_losses(
    reader: ReaderRecord,
    space: Space,
    first: int,
    places: Int64s,
    ahead: Float64s,
    precisions: Float32s,
    candidates: Records,
    chosen: Int64s,
    key: int,
    starts: Int64s,
    losses: Float32s,
) -> None:
    """Give the chosen candidates their plain losses and deviations, using the nodes from `first` on.

    A step has walkers in proportion to the slack `ahead` of it, and a node's mark is its walkers. `starts`
    gets each step's first node and first block.
    """
    nodes, step, most = layers.nodes_of(space), int64(0), 0.0
    layers.require(space, first, len(chosen), int64(0))
    for i in range(len(chosen)):
        layers.put(nodes, first + i, int64(candidates[chosen[i]].vertex), nodes.zero)
        layers.set_mark(nodes, first + i, candidates[chosen[i]].walkers)
        most = max(most, _SHARED_WALKERS * candidates[chosen[i]].walkers)
    starts[0, 0], starts[0, 1], starts[1, 0] = first, 1, first + len(chosen)
    block = _block_at(space, 0)  # it stands for the nodes that do not go on
    block.links_stop = 0
    _set_probes(space, int64(0), lanes.zeros_like(block.probes))
    while step < len(ahead) and starts[step, 0] < starts[step + 1, 0] and ahead[step] > 0.0:
        starts[step + 2, 0], starts[step + 1, 1] = _step(
            reader, space, places, starts, step, ahead[step] / ahead[0], most, mix(key, step)
        )
        step += 1
    starts[step + 1, 1] = starts[step, 1]
    precision, top = lanes.read(precisions, 0, nodes.zero), starts[step + 1, 0]
    layers.require(space, top, starts[step, 1], int64(0))
    for back in range(step, -1, -1):
        _gather(space, starts, back, top, precision, mix(key, -1 - back))
    for i in range(len(chosen)):
        probes = _probes_at(space, layers.vertex_at(nodes, first + i))
        lanes.write(losses, chosen[i], layers.value_at(nodes, first + i))
        candidates[chosen[i]].deviation = np.sqrt(lanes.total(probes * probes) / lanes.count(probes))


@inline
def _block_at(space: Space, number: int) -> Record:
    return record_at(space.blocks, number, BLOCK)


@inline
def _probes_address(space: Space, block: int) -> int:
    return space.blocks + block * _BLOCK_BYTES + _PROBES_OFFSET


@inline
def _probes_at(space: Space, block: int) -> Lanes:
    return lanes.load(_probes_address(space, block), lanes.zeros_like(_block_at(space, 0).probes))


@inline
def _set_probes(space: Space, block: int, probes: Lanes) -> None:
    lanes.store(_probes_address(space, block), probes)


@helper
def _step(
    reader: ReaderRecord,
    space: Space,
    places: Int64s,
    starts: Int64s,
    step: int,
    rate: float,
    most: float,
    key: int,
) -> tuple[int, int]:
    """Make the next layer, whose values are its residuals. Return where its nodes and the blocks stop."""
    nodes = layers.nodes_of(space)
    strata = moves.begin_step(key)
    node = starts[step, 0]
    stop = starts[step + 1, 0]
    blocks = starts[step, 1]
    cut_lists = places[step + 1, 2]
    cut_count = places[step + 1, 3] - places[step + 1, 2]
    # A cut list's vertex has two nodes. The first has its value as a residual, for the links beyond the cut.
    layers.require(space, stop, 2 * cut_count, int64(0))
    for number in range(cut_count):
        pushed = int64(record_at(space.cut_lists, cut_lists + number, CUT_LIST).node)
        vertex, second = layers.vertex_at(nodes, pushed), stop + cut_count + number
        layers.put(nodes, stop + number, vertex, layers.value_at(nodes, pushed))
        layers.put(nodes, second, vertex, nodes.zero)
        layers.set_mark(nodes, stop + number, 0.0)
        layers.set_mark(nodes, second, 0.0)
        layers.enter(nodes, vertex, second)
    top, seconds = stop + 2 * cut_count, stop + cut_count
    while node < stop:
        count = int64(0)
        while node < stop and count < MAX_MOVES:
            layers.set_mark(nodes, node, min(most, layers.mark_at(nodes, node)))
            count, strata = moves.offer(
                reader, space, nodes, count, node, layers.mark_at(nodes, node) * rate, strata
            )
            node += 1
        moves.locate(reader, space, count, most > _THOROUGH_WALKERS)
        for number in range(count):
            move = moves.move_at(space, number)
            if blocks + move.picks >= MAX_BLOCKS:
                layers.give_up_walk(space, top)
            for pick in range(moves.blocks_of(move)):
                block, first_link = _block_at(space, blocks), int64(_block_at(space, blocks - 1).links_stop)
                top, links, factor = moves.follow(reader, space, move, pick, top, first_link)
                block.node, block.links_stop, block.picks = move.node, links, move.picks
                block.boost, block.factor, blocks = move.boost, factor, blocks + 1
                mass = layers.mark_at(nodes, move.node) * move.boost * factor
                for i in range(first_link, links):
                    link = moves.link_at(space, i)
                    cut_list = int64(link.node) - seconds
                    if cut_list < cut_count:
                        is_beyond = (
                            link.share
                            < record_at(space.cut_lists, cut_lists + cut_list, CUT_LIST).least_share
                        )
                        link.node -= cut_count * is_beyond
                    layers.set_mark(nodes, link.node, layers.mark_at(nodes, link.node) + mass * link.share)
    for residual in range(places[step + 1, 0], places[step + 1, 1]):
        met = layers.find(nodes, layers.vertex_at(nodes, residual))
        if met:
            layers.set_value(nodes, met, layers.value_at(nodes, residual))
    space.work += (places[step + 1, 1] - places[step + 1, 0]) >> 3  # a look is far quicker than a link
    layers.close_layer(space, top)
    return top, blocks


@helper
def _gather(space: Space, starts: Int64s, step: int, spare: int, precision: Lanes, key: int) -> None:
    """Add what lies ahead to a step's values. Each node's vertex is replaced by the block with its probes.

    Thinned nodes get the usual value of those that survived, and a survivor's boost only its difference. This
    control variate takes out the noise of how many of a candidate's own walkers survive, which is most of it
    where walks soon mix. A survivor is compared with the others, so that there is no bias.
    """
    nodes, survivors, number = layers.nodes_of(space), 0, starts[step, 1]
    total = nodes.zero
    while number < starts[step + 1, 1]:
        block, found = _block_at(space, number), _mean_of_move(space, number, precision, key)
        layers.set_value(nodes, spare + number, found)
        if block.boost != 1.0:
            survivors, total = survivors + 1, total + found
        number += max(1, int64(block.picks))
    total = total if survivors >= _MIN_SURVIVORS else nodes.zero
    usual, number = total / max(1, survivors), starts[step, 1]
    for node in range(starts[step, 0], starts[step + 1, 0]):
        layers.put(nodes, node, 0, layers.value_at(nodes, node) + usual)
    while number < starts[step + 1, 1]:
        block, found = _block_at(space, number), layers.value_at(nodes, spare + number)
        node, boost, is_thinned = int64(block.node), np.float64(block.boost), block.boost != 1.0
        others = (total - found) / (survivors - 1) if is_thinned and survivors >= _MIN_SURVIVORS else usual
        layers.put(
            nodes, node, number, layers.value_at(nodes, node) - usual + others + (found - others) * boost
        )
        # A lone block is taken to be as uncertain as it is unusual.
        gap = lanes.larger(found - others, others - found)
        gap = gap if is_thinned else lanes.smaller(gap, found)
        variance = boost * max(0.0, boost - 1.0 + boost * (block.picks == 1))
        probes = _probes_at(space, number) * boost
        deviation = lanes.largest(gap * precision) * np.sqrt(variance)
        _set_probes(space, number, _with_noise(probes, deviation, mix(key, -number)))
        number += max(1, int64(block.picks))


@inline
def _mean_of_move(space: Space, first: int, precision: Lanes, key: int) -> Lanes:
    """The mean value in the blocks of one move, whose first block gets their probes."""
    nodes = layers.nodes_of(space)
    picks = int64(_block_at(space, first).picks)
    probes = _probes_at(space, int64(0))
    total = previous = differences = nodes.zero
    for number in range(first, first + max(1, picks)):
        block, value = _block_at(space, number), nodes.zero
        for i in range(_block_at(space, number - 1).links_stop, block.links_stop):
            link = moves.link_at(space, i)
            share = link.share * block.factor
            value = value + layers.value_at(nodes, link.node) * share
            probes = probes + _probes_at(space, layers.vertex_at(nodes, link.node)) * share
        if number > first:
            differences = differences + (value - previous) * (value - previous)
        total, previous = total + value, value
    if picks > 1:  # neighbouring strata show the spread within one
        variance = lanes.largest(differences * precision * precision) * picks / (2 * (picks - 1))
        probes = _with_noise(probes, np.sqrt(variance), mix(key, first))
    _set_probes(space, first, probes)
    return total


@inline
def _with_noise(probes: Lanes, deviation: float, key: int) -> Lanes:
    return lanes.where(key, probes + deviation, probes - deviation)
