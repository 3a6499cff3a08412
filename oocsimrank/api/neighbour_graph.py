"""The nearest neighbours of every vertex, laid out as scikit-learn's `KNeighborsTransformer` gives them."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from oocsimrank.api import long_tables
from oocsimrank.api.session import View
from oocsimrank.api.short_tables import Filters
from oocsimrank.errors import UsageError
from oocsimrank.results import Label
from oocsimrank.runtime.extras import require
from oocsimrank.simrank.scores import round_scores
from oocsimrank.simrank.settings import check_choice, check_integer, has_norms
from oocsimrank.store.sorted_labels import Ids


class NeighbourGraph(View):
    def knn_graph(
        self,
        k: int = 20,
        mode: Literal["distance", "connectivity"] = "distance",
        *,
        normalize: bool | None = None,
        error: float | None = None,
        among: Iterable[Label] | None = None,
        client: Any = None,
    ) -> Any:
        """Make the matrix that scikit-learn takes as precomputed. It is held outside the memory budget.

        Parameters
        ----------
        k
            How many neighbours each vertex gets beside itself.
        mode
            `distance` gives 1 minus the score. Each row then has k + 1 entries, nearest first: the vertex
            itself at 0, and where too few are similar, arbitrary others at 1. `connectivity` gives 1 for the
            vertex itself and for each that is similar.
        normalize
            As for `pair`. The default is to do so if the index has norms.
        error, client
            As for `topk_all`.
        among
            Only these are neighbours, such as those that a classifier is trained on. Any other vertex then
            has no entry for itself, and one neighbour more.

        Returns
        -------
        scipy.sparse.csr_matrix
            Square, in the order of `vertices()`. It needs the `frames` extra.

        Examples
        --------
        >>> distances = oocsimrank.open("films.zarr").knn_graph(2)
        >>> distances[0].indices.tolist(), distances[0].data.tolist()
        ([0, 1, 2], [0.0, 0.7, 0.85])
        """
        check_choice("mode", mode, ("distance", "connectivity"))
        sparse, job = require("scipy.sparse", "knn_graph"), self._long_job(client)
        first, size, k = job.labels.ids.start, job.labels.count, check_integer("k", k, 1, 2**62)
        allowed = np.arange(size) if among is None else np.unique(job.labels.find(among)) - first
        if k >= len(allowed):
            raise UsageError(f"k must be below the {len(allowed):,} vertices that may be neighbours, not {k}")
        pairs = long_tables.topk_all_table(
            job,
            Filters(None if among is None else [job.labels.of(allowed + first)]),
            k=k + (among is not None),
            method="push",
            error=error,
            normalize=has_norms(job.store) if normalize is None else normalize,
        ).all_rows()

        sources, is_allowed = pairs["source"].astype(np.int64) - first, np.isin(np.arange(size), allowed)
        places = np.arange(len(pairs)) - np.searchsorted(sources, sources) + is_allowed[sources]
        columns, distances = np.full((size, k + 2), -1, np.int64), np.ones((size, k + 2))
        columns[allowed, 0], distances[allowed, 0] = allowed, 0
        columns[sources, places] = pairs["target"] - first
        distances[sources, places] = np.maximum(0, 1 - round_scores(pairs["score"]))
        columns, distances = columns[:, :-1], distances[:, :-1]
        if mode == "distance":
            _fill_up(columns, allowed)
        filled = columns >= 0
        values = distances[filled] if mode == "distance" else np.ones(np.count_nonzero(filled))
        starts = np.concatenate([[0], np.cumsum(filled.sum(axis=1))])
        # Unlike a sparse array, a matrix narrows its indices to those that scikit-learn takes.
        return sparse.csr_matrix((values, columns[filled], starts), (size, size))


def _fill_up(columns: Ids, allowed: Ids) -> None:
    """Random ones, since the same for all rows would make false hubs, and the next ones false chains."""
    random = np.random.default_rng(0)
    for row in np.flatnonzero(columns[:, -1] < 0):
        places = columns[row]
        others = allowed[random.choice(len(allowed), len(places), replace=False)]
        places[places < 0] = others[~np.isin(others, places)][: np.count_nonzero(places < 0)]
