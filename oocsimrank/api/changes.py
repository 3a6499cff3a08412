"""The methods that change a graph, or give its edges back."""

from collections.abc import Iterable
from typing import Any

from oocsimrank.api.batches import Batches
from oocsimrank.api.session import PathLike, View, check_side, warn_of
from oocsimrank.api.short_tables import other_side
from oocsimrank.ingest.readers import Format
from oocsimrank.results import Label, LabelArray
from oocsimrank.runtime.wording import worded, worded_errors
from oocsimrank.store import layout
from oocsimrank.store.array_file import until_unchanged
from oocsimrank.update.report import UpdateReport


class Changes(View):
    def update(
        self,
        add: Any = None,
        remove: Any = None,
        remove_vertices: Iterable[Label] | PathLike | None = None,
        *,
        side: str | None = None,
        undirected: bool | None = None,
        reverse: bool | None = None,
        format: Format | None = None,
        columns: tuple[str | int, ...] | None = None,
        table: str | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        encoding: str | None = None,
        skip_lines: int | None = None,
        comment: str | None = None,
        quote: str | None = None,
        force: bool = False,
    ) -> UpdateReport:
        """Change the graph and its index, in one step for every reader. It resumes if interrupted.

        Parameters
        ----------
        add
            Edges in any form that `convert` takes. They are read as the store's were. One that exists adds
            its weight.
        remove
            Edges likewise, which need no weights. Removals come first. Their vertices stay.
        remove_vertices
            A list of labels, or a file with one on each line. They go with all their edges.
        side
            The side that `remove_vertices` are on, if this is not a side already.
        undirected, reverse
            For a store from an earlier release, once: what `convert` was told.
        format, columns, table, delimiter, header, encoding, skip_lines, comment, quote
            As for `convert`, where a change is written otherwise than the store's input was.
        force
            Apply the files of the last update again.

        Returns
        -------
        UpdateReport
            The dict that `oocsimrank update --json` prints.

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> report = graph.update(add=[("cat", "Alien")], remove_vertices=["bob", "eve"])
        >>> report["added_edges"], report["removed_edges"], report["first_missing_vertices"]
        (1, 3, ['eve'])
        >>> graph.pair("Alien", "Casablanca")
        0.3
        """
        given = locals()
        from oocsimrank.ingest.record import SYNTAX_OPTIONS
        from oocsimrank.update.change import Change
        from oocsimrank.update.job import update

        side, job = self._chosen_side(side), self._session.long_job()
        if side is not None or remove_vertices is not None:
            check_side(job.store, side)
        options = {
            name: given[name] for name in ("columns", "table", *SYNTAX_OPTIONS) if given[name] is not None
        }
        change = Change(add, remove, remove_vertices, side, undirected, reverse, options, force)
        try:
            with worded_errors():
                report, caveats = update(job.store.path, change, job.runner)
        finally:
            self._session.follow_store()
        warn_of(tuple(map(worded, caveats)))
        return report

    def edges(self) -> Batches:
        """List the edges, from which `convert` makes the same graph. Vertices without edges are left out.

        Returns
        -------
        Batches
            Of `Edges`, in label order of the targets. An undirected graph has each edge both ways, and a
            bipartite one has it once, from its first side to its second.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").edges().to_pandas().head(2)
          source target
        0    ann  Alien
        1    bob  Alien
        """
        from oocsimrank.api.edges import EdgeBatches, edge_table

        return EdgeBatches(until_unchanged(lambda: edge_table(self._session.long_job())))

    def neighbors(self, u: Label) -> LabelArray:
        """List the vertices that link to one, which are those that its scores come from.

        Parameters
        ----------
        u
            A label.

        Returns
        -------
        numpy.ndarray
            Their labels, in order. In a bipartite graph they are on the other side.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").neighbors("Alien").tolist()
        ['ann', 'bob']
        """
        snapshot, labels = self._local()
        vertex = labels.find([u])
        with snapshot.queries.engine.cache.borrow() as reader:
            ids = reader.stretches(layout.IN_IDS, *reader.spans(layout.IN_OFFSETS, vertex))
        return snapshot.labels(other_side(snapshot.store, self._side)).of(ids)
