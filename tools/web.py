"""A synthetic web crawl: locality, copied link lists and power-law degrees, shaped after cnr-2000.

Memory: a batch, and 1 MiB.

Pages with consecutive labels form hosts, and within them sections, both of power-law sizes. A page links to
pages that nothing linked to yet, as a crawler finds them; to its section's menu, which it copies from the
page before with a few changes; and to some pages of its own choice. The sizes of the menus follow the edges
still to be made, so the total ends just above what was asked.

    python -m tools.web --vertices 41M --edges 1.15B | oocsimrank convert - web.zarr
"""

from collections.abc import Iterator

import numpy as np

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record
from tools.edge_text import BATCH_EDGES, EdgeArray, run_generator

_MAX_LINKS = 1 << 13  # in a menu; it bounds the rows that one page adds to a batch
_SEEN_SLOTS = 1 << 16  # several times a page's links, so that few new links pass for repeats
_MIN_PAGES_PER_LINK = 20  # in a smaller graph, a page's links would mostly repeat
# These shape the graph after cnr-2000. `tools.statistics` prints the two side by side.
_DEAD_END_SHARE = 0.25
_ONE_LINK_SHARE = 0.13
_MENU_CHANGE = 0.007
_OWN_LINKS = 1.5
_ELSEWHERE_SHARE = 0.02

_CRAWL = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("vertices", "edges", "random", "page", "made", "found"),
            *("host", "host_end", "section", "section_end", "menu_size"),
        )
    ]
)
"""`found` is the first page without an in-link; `made` counts the edges so far."""


def web(vertices: int, edges: int, seed: int = 0) -> Iterator[EdgeArray]:
    """At least `edges` distinct edges, and about that many, on the labels 0 to `vertices - 1`."""
    most = min(vertices // _MIN_PAGES_PER_LINK, 500)
    if not (1000 <= vertices < 2**32 and 3 * vertices <= edges <= most * vertices):
        raise ValueError(
            "a web graph needs 1,000 to 2^32 - 1 vertices, and for each from 3 edges to "
            f"vertices/{_MIN_PAGES_PER_LINK} or 500, whichever is less"
        )
    return _batches(vertices, edges, seed)


def _batches(vertices: int, edges: int, seed: int) -> Iterator[EdgeArray]:
    crawl: Record = np.zeros(1, _CRAWL)[0]
    crawl["vertices"], crawl["edges"], crawl["random"], crawl["found"] = vertices, edges, seed, 1
    menu, seen = np.zeros(_MAX_LINKS, np.int64), np.full(_SEEN_SLOTS, -1)
    while crawl["page"] < vertices:
        batch = np.empty((BATCH_EDGES, 2), np.int64)
        yield batch[: _fill(crawl, menu, seen, batch)]


@inline
def _draw(crawl: Record) -> float:
    """A number in (0, 1]."""
    crawl.random = mix(crawl.random, 0)
    return 1 - uniform(crawl.random)


@helper
def _power_law(crawl: Record, least: float, exponent: float, most: int) -> int:
    """The chance of a value above x falls as x^-exponent. The fraction is rounded at random."""
    return int(min(least * _draw(crawl) ** (-1 / exponent), most) + 1 - _draw(crawl))


@helper
def _target(crawl: Record) -> int:
    """Mostly a page near the section, at a distance of any scale; else a popular one, here or elsewhere."""
    choice, share = _draw(crawl), _draw(crawl)
    if choice < _ELSEWHERE_SHARE:
        return mix(int(crawl.vertices * share**6), 1) % crawl.vertices
    size = crawl.host_end - crawl.host
    if choice < 0.3:
        return crawl.host + int(size * share**32 + 4 * _draw(crawl)) % size
    distance = int(size * share**9 + 8 * _draw(crawl))
    place = (crawl.page - crawl.host + (distance if choice < 0.65 else -distance)) % size
    return crawl.host + place - place % 16  # a few pages draw most links, and many keep only their first


@helper
def _begin_section(crawl: Record, menu: Int64s, links: float) -> None:
    if crawl.page == crawl.host_end:
        crawl.host = crawl.page
        size = _power_law(crawl, 600.0 + 10 * links, 0.7, min(crawl.vertices // 8, 1 << 20))
        crawl.host_end = min(crawl.page + size, crawl.vertices)
    max_pages = min(crawl.vertices // 50, (crawl.vertices - crawl.page) // 16)
    size = max(1, _power_law(crawl, 2.5, 0.9, max_pages))
    crawl.section, crawl.section_end = crawl.page, min(crawl.page + size, crawl.host_end)
    # No one section may take more than a small part of the edges still to come.
    max_links = min(_MAX_LINKS - 1, int(links + max(0, crawl.edges - crawl.made) / (50 * size)))
    kept = min(crawl.menu_size, int(3 * _draw(crawl)) + 1) if crawl.page > crawl.host else 0
    crawl.menu_size = _power_law(crawl, 0.36 * links, 1.45, max_links)
    for i in range(kept, crawl.menu_size):
        follows = i > kept and _draw(crawl) * (4 + crawl.menu_size / 8) > 1
        menu[i] = (menu[i - 1] + 1) % crawl.vertices if follows else _target(crawl)


@inline
def _link(page: int, target: int, seen: Int64s, batch: Int64s, row: int) -> int:
    """Add a link unless the page has used its slot: that drops all repeats, and rarely a new link."""
    slot = target & _SEEN_SLOTS - 1
    batch[row, 0], batch[row, 1] = page, target
    row += seen[slot] != page
    seen[slot] = page
    return row


@kernel
def _fill(crawl: Record, menu: Int64s, seen: Int64s, batch: Int64s) -> int:
    row = 0
    while crawl.page < crawl.vertices and row + 2 * _MAX_LINKS + _SEEN_SLOTS < len(batch):
        page, first_row = crawl.page, row
        due = max(0, crawl.edges - crawl.made)
        mean = crawl.edges / crawl.vertices
        catching_up = (mean * page - crawl.made) / min(crawl.vertices - page, crawl.vertices / 25)
        links = max(0.0, mean + catching_up - 2) / (1 - _DEAD_END_SHARE - _ONE_LINK_SHARE)
        if page == crawl.section_end:
            _begin_section(crawl, menu, links)
        kind = _draw(crawl) if crawl.found > page + 1 else 1.0  # the last page found must find more
        if _DEAD_END_SHARE < kind <= _DEAD_END_SHARE + _ONE_LINK_SHARE:
            row = _link(page, crawl.section, seen, batch, row)
        elif kind > _DEAD_END_SHARE:
            if crawl.found - page < 2 or (crawl.found - page < 12 and _draw(crawl) < 0.1):
                stop = min(crawl.vertices, crawl.found + _power_law(crawl, 2.0, 1.2, 2500))
                for target in range(crawl.found, stop):
                    row = _link(page, target, seen, batch, row)
                crawl.found = stop
            for _ in range(int(_MENU_CHANGE * crawl.menu_size + 1 - _draw(crawl))):
                menu[int(crawl.menu_size * (1 - _draw(crawl)))] = _target(crawl)
            for i in range(crawl.menu_size):
                row = _link(page, menu[i], seen, batch, row)
            for step in range(int(2 * _OWN_LINKS * _draw(crawl) + 0.5)):
                neighbour = max(0, page - page % 2 - 2 * step)
                row = _link(page, _target(crawl) if _draw(crawl) < 0.1 else neighbour, seen, batch, row)
        # The last pages make up any shortfall, with links to the pages before them.
        shortfall = due - (crawl.vertices - page - 1) * min(crawl.vertices // 2, _MAX_LINKS)
        back = 0
        while row - first_row < shortfall and back < min(page, _SEEN_SLOTS):
            back += 1
            row = _link(page, page - back, seen, batch, row)
        crawl.made += row - first_row
        crawl.page += 1
    return row


if __name__ == "__main__":
    run_generator(web, __doc__)
