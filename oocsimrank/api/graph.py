"""An open store, and one side of a bipartite one."""

from typing import Any, Self

from oocsimrank.api.changes import Changes
from oocsimrank.api.long_jobs import LongJobs
from oocsimrank.api.naming import Naming
from oocsimrank.api.neighbour_graph import NeighbourGraph
from oocsimrank.api.recommendations import Recommendations
from oocsimrank.api.session import PathLike, Resources, Session, check_path, check_side, warn_of
from oocsimrank.api.short_queries import ShortQueries
from oocsimrank.errors import UsageError
from oocsimrank.runtime.budget import Budget, least_memory
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.description import Info, describe, index_caveats
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.simrank.verification import Verification, verify
from oocsimrank.store.array_file import until_unchanged
from oocsimrank.store.layout import Store


class Side(ShortQueries, LongJobs, Recommendations, NeighbourGraph, Changes, Naming):
    """One side of a bipartite graph, from `Graph.side`. The labels given and returned are on it.

    Only neighbours and recommendations are on the other. It has the query methods of its graph, and shares
    that graph's budget and cache.
    """

    def __repr__(self) -> str:
        return f"<oocsimrank.Side {self._side!r} of {str(self._session.path)!r}>"


class Graph(ShortQueries, LongJobs, Recommendations, NeighbourGraph, Changes, Naming):
    """An open store. Get one from `open` or `convert`. Several threads may query it at once.

    It pickles as its path and settings, and so do its sides. A process that gets it that way, or by a fork,
    opens the store as it is then, and has the whole budget for itself.

    The examples of its methods use the store that the example of `convert` makes.
    """

    def __init__(
        self,
        store: PathLike,
        *,
        memory: int | str | None = None,
        threads: int | None = None,
        tmp_dir: PathLike | None = None,
        progress: bool = False,
    ) -> None:
        folder = None if tmp_dir is None else check_path("tmp_dir", tmp_dir).absolute()
        path = Store.open(check_path("store", store)).path
        super().__init__(Session(path, Resources(memory, threads, folder, progress)), None)

    def build_index(
        self,
        *,
        decay: float = IndexSettings.decay,
        error: float = IndexSettings.error,
        seed: int = IndexSettings.seed,
        samples: int | None = None,
        passes: int | None = None,
        steps: int | None = None,
        topk: bool = False,
        normalize: bool = False,
        force: bool = False,
        client: Any = None,
    ) -> None:
        """Estimate the diagonal correction D, which queries need. It resumes if interrupted.

        Parameters
        ----------
        decay
            What each step back along the links is worth, from 0.01 to 0.9.
        error
            For at least 99 of 100 sources, no score is further than this from exact SimRank.
        seed
            The same seed gives the same index.
        samples, passes, steps
            Set the walkers for each vertex, the passes, or the length of a walk. The error is then not
            promised, and every query warns of that.
        topk
            Also build the index that `topk(method="sampled")` needs.
        normalize
            Also prepare queries with `normalize=True`.
        force
            Replace an index that has other settings, or mend a damaged one.
        client
            As for `topk_all`.

        Returns
        -------
        None

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> graph.build_index(decay=0.8, force=True)
        >>> graph.pair("Alien", "Brazil")
        0.4
        """
        from oocsimrank.simrank.index.build import build_index

        settings = IndexSettings(decay, error, seed, samples, passes, steps)
        job = self._session.long_job(client)
        indexed = build_index(job.store, settings, topk, force, job.runner, normalize)
        self._session.release()  # a query meanwhile has opened the old index
        warn_of(index_caveats(indexed))

    @property
    def sides(self) -> tuple[str, ...]:
        """The names of a bipartite graph's two sides. Any other graph has none."""
        return tuple(self._session.snapshot().store.sides)

    def side(self, name: str) -> Side:
        """Choose a side of a bipartite graph, which every query on such a graph needs.

        Parameters
        ----------
        name
            One of `sides`.

        Returns
        -------
        Side
            A view with the query methods.

        Examples
        --------
        >>> ratings = oocsimrank.convert([(1, 1), (1, 2), (2, 1)], "ratings.zarr", sides=("user", "film"))
        >>> ratings.build_index()
        >>> ratings.side("film").topk(1).vertices.tolist()
        [2]
        """
        if not isinstance(name, str):
            raise UsageError(f"a side's name must be text, not {name!r}")
        check_side(self._session.snapshot().store, name)
        return Side(self._session, name)

    def info(self) -> Info:
        """Describe the store and its index.

        Returns
        -------
        Info
            The dict that `oocsimrank info --json` prints.

        Examples
        --------
        >>> info = oocsimrank.open("films.zarr").info()
        >>> info["vertices"], info["edges"], info["index"]["error"]
        (6, 6, 0.005)
        """
        store, (memory, threads, *_) = until_unchanged(self._session.described_store), self._session.resources
        # This is how one learns the least budget, so it is never refused for want of memory.
        total = Budget.default_total() if memory is None else parse_size(memory)
        return describe(store, Budget.plan(max(total, least_memory(store.vertices)), threads, store.vertices))

    def verify(self) -> Verification:
        """Check every chunk, and measure the index's error against random walks that do not use it.

        Returns
        -------
        Verification
            The dict that `oocsimrank verify --json` prints.

        Raises
        ------
        StoreError
            If a file is damaged, or the error is clearly above the index's.

        Examples
        --------
        >>> measured = oocsimrank.open("films.zarr").verify()["index"]
        >>> measured["measured_error"] < measured["error"]
        True
        """
        job = self._session.long_job()
        return verify(job.store, job.runner)

    def refresh(self) -> bool:
        """Move on to an index or a store that another process has put in this one's place.

        It costs one `stat` if nothing has changed. Queries that are running end on the old index. A graph
        that has an index moves on to a newly converted one only once that has an index too.

        Returns
        -------
        bool
            Whether later queries use another state of the store than earlier ones did.

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> graph.pair("Alien", "Brazil")
        0.3
        >>> oocsimrank.open("films.zarr").build_index(decay=0.8, force=True)
        >>> graph.refresh(), graph.pair("Alien", "Brazil")
        (True, 0.4)
        """
        return self._session.refresh()

    def close(self) -> None:
        """Give back the memory and the files, once running queries have ended. A `with` block calls it.

        Returns
        -------
        None

        Examples
        --------
        >>> with oocsimrank.open("films.zarr") as graph:
        ...     graph.pair("Alien", "Brazil")
        0.3
        """
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<oocsimrank.Graph {str(self._session.path)!r}>"
