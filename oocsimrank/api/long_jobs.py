"""The methods that work through the whole graph. Each takes the whole budget, and resumes if interrupted."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any, TypedDict, get_args

from oocsimrank.api import long_tables
from oocsimrank.api.batches import Batches
from oocsimrank.api.listed_labels import Unknown
from oocsimrank.api.session import PathLike, View, check_path, warn_of
from oocsimrank.api.short_tables import Filters
from oocsimrank.results import Groups, Label
from oocsimrank.simrank.description import index_caveats
from oocsimrank.simrank.join.settings import JoinMode, JoinOutput, JoinSettings, Verifier
from oocsimrank.simrank.query.empty_answers import why_no_pairs
from oocsimrank.simrank.settings import TopKMethod, check_choice


class JoinEstimate(TypedDict):
    pairs: int
    seconds: float
    disk: int
    """Bytes of temporary files, at the most."""


class LongJobs(View):
    def topk_all(
        self,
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
        client: Any = None,
    ) -> Batches:
        """Find the top `k` of every vertex, which makes a nearest-neighbour graph.

        Parameters
        ----------
        k, method, error, normalize, among, exclude, exclude_linked, min_degree, unknown
            As for `topk`.
        client
            A Dask `Client`, whose workers then do the work. They must share this file system.

        Returns
        -------
        Batches
            Of `Pairs`, in label order of the sources.

        Examples
        --------
        >>> import scipy.sparse
        >>> oocsimrank.open("films.zarr").topk_all(k=1).write("nearest.npz")
        >>> scipy.sparse.load_npz("nearest.npz").indices.tolist()
        [1, 0, 0]
        """
        job, filters = self._long_job(client), Filters.of(among, exclude, exclude_linked, min_degree, unknown)
        table = long_tables.topk_all_table(job, filters, k=k, method=method, error=error, normalize=normalize)
        return Batches(table)

    def all_pairs(
        self,
        min_score: float = 0.0,
        *,
        error: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> Batches:
        """Score every pair. For a high `min_score` on a large graph, `join` is quicker.

        Parameters
        ----------
        min_score
            Leave out lower scores.
        error, normalize
            As for `pair`.
        client
            As for `topk_all`.

        Returns
        -------
        Batches
            Of `Pairs`: each unordered pair of distinct vertices once, without zeros.

        Examples
        --------
        >>> sum(len(batch) for batch in oocsimrank.open("films.zarr").all_pairs(0.1))
        3
        """
        job = self._long_job(client)
        return Batches(
            long_tables.all_pairs_table(job, min_score=min_score, error=error, normalize=normalize)
        )

    def write_matrix(
        self,
        path: PathLike,
        *,
        min_score: float = 0.0,
        error: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> None:
        """Write all scores as a dense Zarr matrix, in the order of `vertices()`.

        Parameters
        ----------
        path
            The folder to make. It is a group of the arrays `scores`, `source` and `target`, which xarray
            opens too.
        min_score
            Write 0 for lower scores.
        error, normalize
            As for `pair`.
        client
            As for `topk_all`.

        Returns
        -------
        None

        Examples
        --------
        >>> import zarr
        >>> oocsimrank.open("films.zarr").write_matrix("scores.zarr")
        >>> zarr.open("scores.zarr", mode="r")["scores"].shape
        (6, 6)
        """
        from oocsimrank.simrank.bulk.dense_matrix import write_dense_matrix

        target, job = check_path("path", path).resolve(), self._long_job(client)
        warn_of(index_caveats(job.store))
        write_dense_matrix(
            job.store, target, min_score, error, job.runner, normalize=normalize, side=job.side
        )

    def join(
        self,
        threshold: float,
        *,
        error: float | None = None,
        mode: JoinMode = "exact",
        gamma: float = JoinSettings.gamma,
        beta: float | None = None,
        verify: Verifier = "series",
        failure_probability: float = JoinSettings.failure_probability,
        max_samples: int | None = None,
        max_disk: int | str | None = None,
        decay: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> Batches:
        """Find every pair whose score reaches a threshold, without scoring the others.

        Parameters
        ----------
        threshold
            The least score. Ties are included.
        error
            As for `pair`. A pair this close to the threshold may fall on either side of it.
        mode
            `lower` gives no false pair, and `upper` misses none.
        gamma
            From 0 to below 1. A higher value filters harder, and leaves fewer pairs to verify.
        beta
            Follow a pair of lower bound a with probability `beta * a`. It saves disk, and may miss pairs.
        verify
            How the pairs between the filter's bounds are decided.
        failure_probability, max_samples
            For the verdict on one pair. By default it gets as many samples as the error takes.
        max_disk
            Stop, resumably, rather than spill more than this: bytes, or text such as `"20GiB"`.
        decay
            For `count_join` and `groups` with another `mode` or `verify`, which need no index.
        normalize
            The threshold is on normalized scores. Of the options above, that takes `error` and `max_disk`.
        client
            As for `topk_all`.

        Returns
        -------
        Batches
            Of `Pairs`: each unordered pair of distinct vertices once, in no set order.

        Examples
        --------
        >>> for batch in oocsimrank.open("films.zarr").join(0.2):
        ...     print(batch.sources, batch.targets, batch.scores)
        ['Alien'] ['Brazil'] [0.3]
        """
        settings = join_settings(locals())
        return Batches(long_tables.join_table(self._long_job(client), settings))

    def count_join(
        self,
        threshold: float,
        *,
        error: float | None = None,
        mode: JoinMode = "exact",
        gamma: float = JoinSettings.gamma,
        beta: float | None = None,
        verify: Verifier = "series",
        failure_probability: float = JoinSettings.failure_probability,
        max_samples: int | None = None,
        max_disk: int | str | None = None,
        decay: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> int:
        """Count the pairs that `join` would give, without listing them.

        Parameters
        ----------
        threshold, error, mode, gamma, beta, verify, failure_probability, max_samples, max_disk, decay
            As for `join`.
        normalize, client
            As for `join`.

        Returns
        -------
        int

        Examples
        --------
        >>> oocsimrank.open("films.zarr").count_join(0.1)
        3
        """
        from oocsimrank.simrank.join.job import count

        settings, job = join_settings(locals()), self._long_job(client)
        long_tables.check_join(job, settings, "count")
        if not (pairs := count(job.store, settings, job.runner, vertices=job.side)):
            job.runner.progress.notice(why_no_pairs(job.store, settings.threshold, "--threshold", normalize))
        return pairs

    def groups(
        self,
        threshold: float,
        *,
        error: float | None = None,
        mode: JoinMode = "exact",
        gamma: float = JoinSettings.gamma,
        beta: float | None = None,
        verify: Verifier = "series",
        failure_probability: float = JoinSettings.failure_probability,
        max_samples: int | None = None,
        max_disk: int | str | None = None,
        decay: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> Groups:
        """Find the connected components of the pairs that `join` would give, such as near-duplicates.

        Parameters
        ----------
        threshold, error, mode, gamma, beta, verify, failure_probability, max_samples, max_disk, decay
            As for `join`.
        normalize, client
            As for `join`.

        Returns
        -------
        Groups
            With a row for each vertex that is in a pair.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").groups(0.2)
        Groups of 2
        group    vertex
        'Alien'  'Alien'
        'Alien'  'Brazil'
        """
        settings = join_settings(locals())
        table = long_tables.join_table(self._long_job(client), settings, groups=True)
        rows, labels = table.all_rows(), table.labels
        return Groups(
            labels.of(rows["group"]),
            labels.of(rows["vertex"]),
            labels.names_of(rows["group"]),
            labels.names_of(rows["vertex"]),
            caveats=table.caveats(),
        )

    def estimate_join(
        self,
        threshold: float,
        *,
        output: JoinOutput = "pairs",
        error: float | None = None,
        mode: JoinMode = "exact",
        gamma: float = JoinSettings.gamma,
        beta: float | None = None,
        verify: Verifier = "series",
        failure_probability: float = JoinSettings.failure_probability,
        max_samples: int | None = None,
        max_disk: int | str | None = None,
        decay: float | None = None,
        normalize: bool = False,
        client: Any = None,
    ) -> JoinEstimate:
        """Forecast a join from a sample, without running it.

        Parameters
        ----------
        output
            Whether the forecast is for `join`, `count_join` or `groups`.
        threshold, error, mode, gamma, beta, verify, failure_probability, max_samples, max_disk, decay
            As for `join`.
        normalize, client
            As for `join`.

        Returns
        -------
        JoinEstimate
            A dict of the expected `pairs`, the `seconds`, and the bytes of `disk` for temporary files.

        Examples
        --------
        >>> sorted(oocsimrank.open("films.zarr").estimate_join(0.2))
        ['disk', 'pairs', 'seconds']
        """
        from oocsimrank.simrank.join.job import estimate

        settings, job = join_settings(locals()), self._long_job(client)
        check_choice("output", output, get_args(JoinOutput))
        expected = estimate(job.store, settings, job.runner, output, vertices=job.side)
        return {
            "pairs": round(expected.pairs),
            "seconds": float(expected.seconds),
            "disk": round(expected.disk),
        }


def join_settings(options: dict[str, Any]) -> JoinSettings:
    """From the arguments of any join, by name."""
    return JoinSettings(**{field.name: options[field.name] for field in fields(JoinSettings)})
