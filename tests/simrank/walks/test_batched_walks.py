"""Walkers in bulk, on lists that span many blocks of the in-links."""

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.walks.batch_gather import cut_blocks
from oocsimrank.simrank.walks.batch_state import BLOCK_EDGES, WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter


@pytest.mark.parametrize("seed", range(6))
def test_blocks_are_whole_lists_and_as_long_as_they_may_be(tmp_path, seed):
    random = np.random.default_rng(seed)
    degrees = random.integers(0, 1 + 3 * seed, 3 << 16)
    # Long lists also lie at both ends, and on either side of where a scan changes batch.
    places = [0, 65_534, 65_535, 65_536, 131_071, -1, *random.integers(len(degrees), size=20)]
    degrees[places] = random.choice(
        [0, BLOCK_EDGES - 1, BLOCK_EDGES, BLOCK_EDGES + 1, 2**32 - 1], len(places)
    )
    offsets = np.append(0, np.cumsum(degrees))
    writer = ArrayWriter(tmp_path, np.int64, "zstd")
    writer.append(offsets)
    writer.finish()

    blocks = cut_blocks(ArrayFile(tmp_path))
    starts, edges = blocks["vertex"], np.diff(blocks["offset"])
    assert (starts[0], starts[-1]) == (0, len(degrees))
    assert np.all(np.diff(starts) > 0)
    assert np.array_equal(blocks["offset"], offsets[starts])
    assert np.all((edges <= BLOCK_EDGES) | (np.diff(starts) == 1))
    assert np.all(edges[:-1] + degrees[starts[1:-1]] > BLOCK_EDGES)


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_walkers_gather_all_over_lists_longer_than_a_block(tmp_path, compression):
    """Vertices 0 and 1 share a quarter of their in-neighbours, which have no in-links."""
    degree = 3 * BLOCK_EDGES + 4
    fans = 2 + np.arange(degree)
    edges = np.concatenate([np.stack([fans + hub * degree * 3 // 4, 0 * fans + hub], 1) for hub in (0, 1)])
    oocsimrank.convert(edges, tmp_path / "hubs.zarr", compression=compression).build_index()
    files = open_arrays(
        layout.Store.open(tmp_path / "hubs.zarr"), layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS
    )
    starts = np.array([(0, 1, mass, 3, False) for mass in (520_000, 50_000, 3, 520_000)], WALK_REQUEST)

    found = []
    for size, threads in ((20 * MIB, 1), (56 * MIB, 2), (1024 * MIB, 2)):
        with Workers(threads) as workers:
            found.append(np.concatenate(list(BatchedWalks(files, 0.6, 1e-6, 0, size, workers).run([starts]))))
    scores = found[0]["numerator"] / found[0]["denominator"]
    assert scores[0] == pytest.approx(0.6 / 4 / degree, rel=1e-4)
    assert scores[1] == pytest.approx(0.6 / 4 / degree, rel=0.15)
    assert found[0].tobytes() == found[1].tobytes() == found[2].tobytes()
