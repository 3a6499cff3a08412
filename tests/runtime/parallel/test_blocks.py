import pytest

from oocsimrank.runtime.parallel.blocks import Block, Blocks


def take_all(blocks, share):
    taken = []
    while blocks:
        taken.append(blocks.take(share))
    return taken


@pytest.mark.parametrize("whole_shares", [False, True])
@pytest.mark.parametrize("share", [1, 1 / 3, 1 / 1000])
def test_every_item_is_in_one_block(share, whole_shares):
    ranges = [range(3, 4), range(10, 500), range(700, 777)]
    taken = take_all(Blocks(ranges, whole_shares), share)
    assert [item for block in taken for item in block.items] == [item for each in ranges for item in each]
    assert all(block.items for block in taken)


def test_blocks_shrink_towards_the_end():
    sizes = [len(block.items) for block in take_all(Blocks([range(3200)], False), 1 / 2)]
    assert sizes == sorted(sizes, reverse=True) and (sizes[0], sizes[-2]) == (400, 100)


def test_whole_shares_follow_the_threads_and_a_lost_one_is_shared_out():
    blocks = Blocks([range(80)], True)
    assert [blocks.take(3 / 4), blocks.take(1 / 4)] == [Block(range(60)), Block(range(60, 80))]
    blocks.put_back(Block(range(60), losses=1))
    assert take_all(blocks, 1 / 2) == [Block(range(30), 1), Block(range(30, 60), 1)]
