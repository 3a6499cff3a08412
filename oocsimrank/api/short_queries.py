"""The methods that answer at once. Several threads may call them, and they share the budget."""

from collections.abc import Iterable, Mapping

import numpy as np

from oocsimrank.api import reasons, short_tables
from oocsimrank.api.batches import Batches, as_pairs
from oocsimrank.api.listed_labels import Unknown, as_seeds, is_several
from oocsimrank.api.session import View, warn_of
from oocsimrank.api.short_tables import Filters, check_limit
from oocsimrank.errors import UsageError
from oocsimrank.output.table import Rows
from oocsimrank.results import Explanation, Label, LabelArray, Pairs, Row
from oocsimrank.simrank.scores import inclusive_threshold, round_scores
from oocsimrank.simrank.settings import PairMethod, TopKMethod, check_number
from oocsimrank.store.labels import Labels


class ShortQueries(View):
    def pair(
        self,
        u: Label,
        v: Label,
        *,
        method: PairMethod = "series",
        error: float | None = None,
        decay: float | None = None,
        normalize: bool = False,
    ) -> float:
        """Score one pair of vertices.

        Parameters
        ----------
        u, v
            Labels, as the input wrote them. `7` and `"7"` name the same vertex.
        method
            `series` evaluates the linearized series, `sampled` weighs random walks by the index, and
            `meeting` waits for two walks to meet, which needs no index.
        error
            The absolute error of a score. The default is the index's, or four times that with `normalize`,
            and it cannot be less.
        decay
            For `meeting` alone. The default is the index's, or 0.6.
        normalize
            Divide by the two vertices' norms, so that a high degree is no handicap. It needs
            `build_index(normalize=True)`.

        Returns
        -------
        float
            From 0 to 1, with six significant digits.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").pair("Alien", "Brazil")
        0.3
        """
        snapshot, labels = self._local(method, normalize)
        ids = labels.find([u, v])
        pairs = snapshot.queries.pairs(ids[:1], ids[1:], method, error, decay, normalize=normalize)
        warn_of(() if method == "meeting" else snapshot.caveats)
        return float(round_scores(pairs["score"])[0])

    def pairs(
        self,
        sources: Iterable[Label],
        targets: Iterable[Label],
        *,
        method: PairMethod = "series",
        error: float | None = None,
        decay: float | None = None,
        normalize: bool = False,
        unknown: Unknown = "error",
    ) -> Pairs:
        """Score many pairs, on all threads.

        Parameters
        ----------
        sources, targets
            Equally many labels.
        method, error, decay, normalize
            As for `pair`.
        unknown
            `skip` passes over the pairs with a label that is not in the graph, and logs how many.

        Returns
        -------
        Pairs
            In the order given.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").pairs(["Alien", "Alien"], ["Casablanca", "Brazil"]).scores.tolist()
        [0.15, 0.3]
        """
        table = short_tables.pair_table(
            self,
            [(sources, targets)],
            method=method,
            error=error,
            decay=decay,
            normalize=normalize,
            unknown=unknown,
        )
        return as_pairs(table, table.all_rows())

    def source(
        self,
        u: Label,
        *,
        min_score: float = 0.0,
        error: float | None = None,
        normalize: bool = False,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
    ) -> Row:
        """Score every vertex against one.

        Parameters
        ----------
        u
            The source's label.
        min_score
            Leave out lower scores.
        error, normalize
            As for `pair`.
        among
            Give only these targets.
        exclude
            Give none of these targets.
        exclude_linked
            Give no target that has an edge to or from the source.
        min_degree
            Give only targets with at least this many in-links.
        unknown
            `skip` passes over the listed labels that are not in the graph, and logs how many.

        Returns
        -------
        Row
            Highest first, with `u` itself and without zeros.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").source("Alien", min_score=0.2).vertices.tolist()
        ['Alien', 'Brazil']
        """
        filters = Filters.of(among, exclude, exclude_linked, min_degree, unknown)
        table = short_tables.source_table(
            self, u, filters, min_score=min_score, error=error, normalize=normalize
        )
        return as_row(table.labels, table.labels.find([u]), table.all_rows(), table.caveats())

    def topk(
        self,
        u: Label | Iterable[Label] | Mapping[Label, float],
        k: int = 20,
        *,
        method: TopKMethod = "push",
        error: float | None = None,
        normalize: bool = False,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
        together: bool = False,
    ) -> Row:
        """Find the vertices that are most similar to one, or to several together.

        Parameters
        ----------
        u
            The source's label, or several labels with `together`. A mapping or a pandas Series from label
            to weight then makes the mean a weighted one.
        k
            How many to find, among the targets that the filters leave.
        method
            `sampled` is the paper's search, and needs `build_index(topk=True)`.
        error, normalize
            As for `pair`.
        among, exclude, exclude_linked, min_degree, unknown
            As for `source`.
        together
            Rank by the mean score to all the sources.

        Returns
        -------
        Row
            Highest first, without the sources and without zeros. If it is empty, `why_empty` says why.

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> graph.topk("Alien", k=2)
        Row of 2
        source   target        score
        'Alien'  'Brazil'      0.3
        'Alien'  'Casablanca'  0.15
        >>> graph.topk(["Alien", "Casablanca"], together=True).scores.tolist()
        [0.225]
        """
        filters, several = Filters.of(among, exclude, exclude_linked, min_degree, unknown), is_several(u)
        if together:
            table = short_tables.topk_table(
                self,
                [as_seeds(u) if several else [u]],
                filters,
                k=k,
                method=method,
                error=error,
                normalize=normalize,
                together=True,
            )
            return as_row(table.labels, None, table.all_rows(), table.caveats())
        if several:
            raise UsageError("topk takes one label: for several, use topk_many, or pass together=True")
        snapshot, labels = self._local(method, normalize)
        source = labels.find([u])
        targets = filters.targets(snapshot.store, labels, self._session.runner.progress)
        pairs = snapshot.queries.top_k(int(source[0]), k, method, error, normalize=normalize, targets=targets)
        return as_row(labels, source, pairs, warn_of(snapshot.caveats))

    def topk_many(
        self,
        sources: Iterable[Label],
        k: int = 20,
        *,
        method: TopKMethod = "push",
        error: float | None = None,
        normalize: bool = False,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
        together: bool = False,
    ) -> Batches:
        """Find the top `k` of each of many sources, on all threads.

        Parameters
        ----------
        sources
            Their labels.
        k, method, error, normalize, among, exclude, exclude_linked, min_degree, unknown, together
            As for `topk`.

        Returns
        -------
        Batches
            Of `Pairs`, with the sources in the order given.

        Examples
        --------
        >>> for batch in oocsimrank.open("films.zarr").topk_many(["Brazil", "Alien"], k=1):
        ...     print(batch.sources, batch.targets)
        ['Brazil' 'Alien'] ['Alien' 'Brazil']
        """
        table = short_tables.topk_table(
            self,
            [as_seeds(sources) if together else sources],
            Filters.of(among, exclude, exclude_linked, min_degree, unknown),
            k=k,
            method=method,
            error=error,
            normalize=normalize,
            together=together,
            for_a_loop=True,
        )
        return Batches(table)

    def explain(
        self, u: Label, v: Label, k: int | None = None, *, error: float | None = None, normalize: bool = False
    ) -> Explanation:
        """Say why two vertices are alike: where walks from them along in-links meet.

        Parameters
        ----------
        u, v, error, normalize
            As for `pair`.
        k
            Give only this many of the largest shares. The default is all of them.

        Returns
        -------
        Explanation
            The score and the meetings. The shares of all meetings add up to the score.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").explain("Alien", "Brazil")
        Explanation of 2
        vertex  steps  share
        'ann'   1      0.15
        'bob'   1      0.15
        """
        most = check_limit("k", k, 1)
        table = short_tables.explain_table(self, u, v, k=None, error=error, normalize=normalize)
        all_meetings, (snapshot, labels) = table.all_rows(), self._local()
        meetings, sides = all_meetings[:most], snapshot.store.sides
        source, target = labels.of(labels.find([u, v])).tolist()
        return Explanation(
            source,
            target,
            short_tables.total_share(all_meetings),
            table.labels.of(meetings["vertex"]),
            meetings["steps"].astype(np.int64),
            round_scores(meetings["share"]),
            short_tables.side_names(sides, meetings["vertex"]) if sides else None,
            labels.names_of(meetings["vertex"]),
            caveats=table.caveats(),
        )

    def why_empty(
        self,
        u: Label,
        v: Label | None = None,
        *,
        min_score: float = 0.0,
        normalize: bool = False,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
    ) -> str:
        """Say why `source` or `topk` has found nothing, or why a pair has scored 0.

        Parameters
        ----------
        u
            The source's label.
        v
            The other label of a pair.
        min_score, normalize, among, exclude, exclude_linked, min_degree, unknown
            As they were in the query.

        Returns
        -------
        str
            The cause, and the option that would change it. It is empty if there is an answer after all.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").why_empty("ann")
        "'ann' has no in-links, ... --undirected..."
        """
        snapshot, labels = self._local(normalize=normalize)
        if v is not None:
            is_zero = not self.pair(u, v, normalize=normalize)
            return reasons.why_zero(snapshot, *labels.find([u, v]).tolist()) if is_zero else ""
        source, filters = (
            int(labels.find([u])[0]),
            Filters.of(among, exclude, exclude_linked, min_degree, unknown),
        )
        targets = filters.targets(snapshot.store, labels, self._session.runner.progress)
        best = snapshot.queries.top_k(source, 1, normalize=normalize, targets=targets)
        if np.any(best["score"] >= inclusive_threshold(check_number("min_score", min_score, 0, 1))):
            return ""
        return reasons.why_empty(snapshot, source, filters.options, min_score, normalize)

    def vertices(self, prefix: str = "", limit: int | None = None, *, loosely: bool = False) -> LabelArray:
        """List labels.

        Parameters
        ----------
        prefix
            Give only the labels that start with this text. They are found without a scan.
        limit
            Give at most this many.
        loosely
            Let `prefix` also match with other capitals, or with underscores for spaces.

        Returns
        -------
        numpy.ndarray
            Of int64 or `str`. Without a prefix they are ascending, and a whole bipartite graph gives one
            side after the other.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").vertices(limit=4).tolist()
        ['Alien', 'Brazil', 'Casablanca', 'ann']
        >>> oocsimrank.open("films.zarr").vertices("Ca").tolist()
        ['Casablanca']
        """
        if not isinstance(prefix, str):
            raise UsageError(f"prefix must be text, not {prefix!r}")
        snapshot = self._session.snapshot()
        labels = snapshot.labels(self._side) if self._side or prefix else snapshot.queries.labels
        ids = labels.ids[: check_limit("limit", limit, 0)]
        if prefix:
            return labels.starting_with(prefix, len(ids), loosely)
        return labels.of(np.arange(ids.start, ids.stop))


def as_row(
    labels: Labels, source: Rows | None, pairs: Rows, caveats: tuple[str, ...], sources: Labels | None = None
) -> Row:
    """`sources` has the source's label, if that is on another side."""
    targets, names = pairs["target"], labels.names
    return Row(
        None if source is None else (sources or labels).of(source).tolist()[0],
        labels.of(targets),
        round_scores(pairs["score"]),
        None if not names else "" if source is None else names.labels(source)[0],
        labels.names_of(targets),
        caveats=caveats,
        _cells=(np.zeros(len(pairs), np.uint32), targets - labels.ids.start),
        _shape=(1, labels.count),
    )
