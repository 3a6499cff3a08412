"""What a vertex is not linked from yet, but is like those that it is: for a user, unseen items."""

from collections.abc import Iterable
from typing import Any

from oocsimrank.api import long_tables, short_tables
from oocsimrank.api.batches import Batches
from oocsimrank.api.listed_labels import Unknown, is_several
from oocsimrank.api.session import View
from oocsimrank.api.short_queries import as_row
from oocsimrank.api.short_tables import Filters
from oocsimrank.errors import UsageError
from oocsimrank.results import Label, Row


class Recommendations(View):
    def recommend(
        self,
        u: Label,
        k: int = 20,
        *,
        error: float | None = None,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
    ) -> Row:
        """Find the vertices that are most like the in-neighbours of one, such as unseen items for a user.

        This is `topk(neighbors(u), together=True, normalize=True)`, so it needs an index with norms.

        Parameters
        ----------
        u
            A label. In a bipartite graph, the results and the filters' labels are on the other side.
        k, error, among, exclude, exclude_linked, min_degree, unknown
            As for `topk`.

        Returns
        -------
        Row
            Highest first, without the in-neighbours and without zeros.

        Examples
        --------
        >>> likes = [("ann", "Alien"), ("bob", "Alien"), ("bob", "Brazil")]
        >>> graph = oocsimrank.convert(likes, "likes.zarr", sides=("user", "film"))
        >>> graph.build_index(normalize=True)
        >>> graph.side("user").recommend("ann").vertices.tolist()
        ['Brazil']
        """
        if is_several(u):
            raise UsageError("recommend takes one label: for several, use recommend_many")
        filters = Filters.of(among, exclude, exclude_linked, min_degree, unknown)
        table = short_tables.recommend_table(self, [[u]], filters, k=k, error=error)
        sources = table.labels_of("source")
        return as_row(table.labels, sources.find([u]), table.all_rows(), table.caveats(), sources)

    def recommend_many(
        self,
        sources: Iterable[Label],
        k: int = 20,
        *,
        error: float | None = None,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
    ) -> Batches:
        """Recommend for each of many vertices, on all threads.

        Parameters
        ----------
        sources
            Their labels.
        k, error, among, exclude, exclude_linked, min_degree, unknown
            As for `recommend`.

        Returns
        -------
        Batches
            Of `Pairs`, with the sources in the order given.

        Examples
        --------
        >>> likes = [("ann", "Alien"), ("bob", "Alien"), ("bob", "Brazil")]
        >>> graph = oocsimrank.convert(likes, "likes.zarr", sides=("user", "film"))
        >>> graph.build_index(normalize=True)
        >>> graph.side("user").recommend_many(["ann", "bob"]).to_pandas().target.tolist()
        ['Brazil']
        """
        filters = Filters.of(among, exclude, exclude_linked, min_degree, unknown)
        return Batches(
            short_tables.recommend_table(self, [sources], filters, k=k, error=error, for_a_loop=True)
        )

    def recommend_all(
        self,
        k: int = 20,
        *,
        error: float | None = None,
        among: Iterable[Label] | None = None,
        exclude: Iterable[Label] | None = None,
        exclude_linked: bool = False,
        min_degree: int = 0,
        unknown: Unknown = "error",
        client: Any = None,
    ) -> Batches:
        """Recommend for every vertex. It takes the whole budget, and resumes if interrupted.

        Parameters
        ----------
        k, error, among, exclude, exclude_linked, min_degree, unknown
            As for `recommend`.
        client
            As for `topk_all`.

        Returns
        -------
        Batches
            Of `Pairs`, in label order of the sources. Their matrix has a row for each vertex of this side,
            and a column for each of the other.

        Examples
        --------
        >>> likes = [("ann", "Alien"), ("bob", "Alien"), ("bob", "Brazil"), ("cat", "Brazil")]
        >>> graph = oocsimrank.convert(likes, "likes.zarr", sides=("user", "film"))
        >>> graph.build_index(normalize=True)
        >>> (graph.side("user").recommend_all().to_scipy().toarray() > 0).tolist()
        [[False, True], [False, False], [True, False]]
        """
        filters = Filters.of(among, exclude, exclude_linked, min_degree, unknown)
        return Batches(long_tables.recommend_all_table(self._long_job(client), filters, k=k, error=error))
