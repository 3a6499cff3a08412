"""The top k of a vertex with one in-link. Others with that same one in-link have the best score there is.

So k of them are the answer, with no walk. Most words of a corpus are such vertices, and many web pages.
"""

import numpy as np

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s
from oocsimrank.simrank.query.request import Query, Request, is_allowed, out_lists
from oocsimrank.simrank.query.search import ranked_lists
from oocsimrank.simrank.query.search.keys import Keys, make_key
from oocsimrank.simrank.query.search.walk import Seeds
from oocsimrank.simrank.query.workspace import Space, Workspace
from oocsimrank.store import pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord


def siblings_row(reader: Reader, workspace: Workspace, request: Request, seeds: Seeds) -> Keys | None:
    """None unless there are enough of them."""
    if not request.record["twins_tie"] or seeds.masses.shape[1] > 1 or seeds.twins[0] < 0:
        return None
    keys, source = np.empty(request.ranked, np.int64), int(seeds.vertices[0])
    return keys if _find_siblings(reader.record, workspace.space, request.record, source, keys) else None


@kernel
def _find_siblings(reader: ReaderRecord, space: Space, query: Query, source: int, keys: Int64s) -> bool:
    if pages.read_byte(reader.in_degrees, source) != 1:
        return False
    parent = pages.read_id(reader.in_ids, pages.read_word(reader.in_offsets, source))
    offsets, ids = out_lists(reader, query)
    (first, stop), count = pages.list_span(offsets, parent), 0
    if stop - first >= ranked_lists.LONG_LIST and reader.ranked_vertices.chunks:
        ids = reader.ranked_ids
        first, stop, _ = ranked_lists.ranked_span(reader, parent, space.ranked_lists)
    while first < stop and count < len(keys):
        vertex, first = pages.read_id(ids, first), first + 1
        keys[count] = make_key(vertex, query.best_score)
        count += pages.read_byte(reader.in_degrees, vertex) == 1 and is_allowed(reader, query, vertex)
    return count == len(keys)
