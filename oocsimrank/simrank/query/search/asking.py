"""Names to a cursor the items of an array by vertex that the nodes of a layer are about to read."""

from oocsimrank.runtime.compiled.jit import helper
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor

_NODES_PER_CHUNK = 16
"""So many nodes for each chunk of an array show which are needed, so further ones are passed over."""


@helper
def ask_for_items(cursor: Cursor, item_bytes: int, space: Space, first: int, stop: int) -> None:
    if cursor.chunks and pages.is_worth_asking(cursor):
        nodes = layers.nodes_of(space)
        for node in range(first, stop, 1 + (stop - first) // (_NODES_PER_CHUNK * cursor.chunks)):
            start = item_bytes * layers.vertex_at(nodes, node)
            pages.ask_for(cursor, start, start + 2 * item_bytes)  # a list ends where the next one starts
