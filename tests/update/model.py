"""A graph as plain Python, to hold against an updated store."""

import collections

import zarr

from oocsimrank.ingest.source import Vertices
from oocsimrank.store.layout import Store
from tests.ingest.converting import column, convert


class Model:
    """Edges are kept as the input states them. A vertex is (end, label), with the end 0 without sides."""

    def __init__(self, undirected=False, reverse=False, weighted=False, sides=None, **settings):
        self.options = {"undirected": undirected, "reverse": reverse, "weighted": weighted, "sides": sides}
        self.options |= settings
        self.vertices, self.edges, self.text_ends = set(), collections.Counter(), set()
        self._last = int(bool(sides))

    def key(self, u, v):
        ends = (0, str(u)), (self._last, str(v))
        return tuple(sorted(ends)) if self.options["undirected"] else ends

    def apply(self, add=(), remove=(), remove_vertices=(), side=None):
        """Return what the report should count."""
        gone = {(self.options["sides"].index(side) if side else 0, str(u)) for u in remove_vertices}
        asked = {self.key(*row[:2]) for row in remove}
        removed = {edge for edge in self.edges if edge in asked or gone & set(edge)}
        counts = {"removed_vertices": len(gone & self.vertices), "removed_edges": len(removed)}
        counts |= {"missing_vertices": len(gone - self.vertices), "missing_edges": len(asked - removed)}
        self.vertices -= gone
        for edge in removed:
            del self.edges[edge]
        added = {self.key(*row[:2]) for row in add}
        ends = {end for edge in added for end in edge}
        counts |= {"added_vertices": len(ends - self.vertices), "added_edges": len(added - self.edges.keys())}
        counts["existing_edges"] = len(added & self.edges.keys())
        self.vertices |= ends
        self.text_ends |= {end for end, label in ends if not label.lstrip("-").isdecimal()}
        for u, v, *weight in add:
            self.edges[self.key(u, v)] += weight[0] if weight else 1
        return counts

    def convert(self, path):
        """A fresh store of this graph, with its lone vertices."""

        def typed(end, label):
            return label.encode() if end in self.text_ends else int(label)

        lone = [
            Vertices(column([typed(*v) for v in self.vertices if v[0] == end], end in self.text_ends), end)
            for end in range(1 + self._last)
        ]
        rows = [
            (typed(*u), typed(*v), weight)[: 2 + self.options["weighted"]]
            for (u, v), weight in self.edges.items()
        ]
        convert([*lone, rows], path, force=True, fingerprint=None, **self.options)
        return path


def graph_arrays(path):
    """As plain zarr reads them."""
    root = zarr.open(path, mode="r")
    names = [name for name in Store.open(path).arrays() if name.split("/")[0] in ("in", "out", "labels")]
    return {name: root[name][:].tolist() for name in names}
