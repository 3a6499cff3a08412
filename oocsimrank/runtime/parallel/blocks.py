"""Cuts the items of a stage into blocks for the workers of a cluster."""

import math
from typing import NamedTuple

_LARGEST, _SMALLEST = 1 / 4, 1 / 16
"""Of a worker's share. Blocks shrink from one to the other, so that the workers end nearly together."""


class Block(NamedTuple):
    items: range
    losses: int = 0
    """How many workers were lost while they had these items."""


class Blocks:
    """The items that no worker has. With `whole_shares`, a worker gets all of its share at once."""

    def __init__(self, ranges: list[range], whole_shares: bool) -> None:
        self._waiting = [Block(items) for items in reversed(ranges)]
        self._total = self._left = sum(map(len, ranges))
        self._whole_shares = whole_shares

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def take(self, share: float) -> Block:
        """For a worker that is this much of the cluster."""
        shrinking = min(self._total * _LARGEST, max(self._total * _SMALLEST, self._left / 2))
        size = math.ceil(share * (self._total if self._whole_shares else shrinking))
        items, losses = self._waiting.pop()
        if items[size:]:
            self._waiting.append(Block(items[size:], losses))
        self._left -= len(items[:size])
        return Block(items[:size], losses)

    def put_back(self, block: Block) -> None:
        """What waits is then shared out afresh."""
        self._waiting.append(block)
        self._total = self._left = self._left + len(block.items)
