"""`info`: what a store holds, and what its index would cost."""

from typing import Any, Literal, TypedDict, cast

from oocsimrank.runtime.budget import Budget, least_memory
from oocsimrank.runtime.files import folder_size
from oocsimrank.simrank.settings import IndexSettings, has_norms
from oocsimrank.store.checkpoint import Parts, place_in_job, saved_job
from oocsimrank.store.layout import Store


class IndexInfo(TypedDict):
    decay: float
    error: float
    seed: int
    samples: int | None
    passes: int | None
    steps: int | None
    passes_run: int
    unsettled: int
    """The vertices that had not converged when the passes ended."""
    capped: int
    """Those of them whose walks reached the cap on walkers."""
    capped_error: float | None
    """The error that those did reach, by the walks' own estimate."""
    topk: bool
    normalize: bool
    caveats: list[str]
    """Why `error` is not promised. There are usually none."""


UnfinishedIndex = TypedDict(
    "UnfinishedIndex", {"decay": float, "error": float, "pass": int | None, "done": float}
)


class IndexForecast(TypedDict):
    seconds: float
    disk: int
    memory: int
    threads: int


class Info(TypedDict):
    """What `Graph.info` returns. Sizes are in bytes."""

    vertices: int
    edges: int
    format_version: int
    labels: Literal["integer", "text", "mixed"]
    weighted: bool
    damp_hubs: bool
    undirected: bool | None
    reverse: bool | None
    """With `undirected`, how the edges were read. A store from an earlier release may not know."""
    updates: int
    names: int
    """How many vertices have a name."""
    sides: dict[str, int] | None
    """The number of vertices on each side of a bipartite graph."""
    compression: str
    bytes: int
    least_memory: int
    index: IndexInfo | None
    indexing: UnfinishedIndex | None
    index_forecast: IndexForecast | None
    """For a default index, until there is one."""


def describe(store: Store, budget: Budget) -> Info:
    reading = store.reading or {}
    return {
        "vertices": store.vertices,
        "edges": store.edges,
        "format_version": store.document["format_version"],
        "labels": store.document["labels"],
        "weighted": reading.get("weighted", store.is_weighted),
        "damp_hubs": store.damps_hubs,
        "undirected": reading.get("undirected"),
        "reverse": reading.get("reverse"),
        "updates": store.updates["count"],
        "names": (store.names or {}).get("count", 0),
        "sides": {name: len(ids) for name, ids in store.sides.items()} or None,
        "compression": store.compression,
        "bytes": folder_size(store.path),
        "least_memory": least_memory(store.vertices),
        "index": _index(store, store.index) if store.index else None,
        "indexing": _unfinished(store),
        "index_forecast": None if store.index else _forecast(store, budget),
    }


def index_caveats(store: Store) -> tuple[str, ...]:
    """Why the scores from this store's index may be further off than its error."""
    index = store.index or {}
    if given := [f"--{name} {index[name]}" for name in ("samples", "passes", "steps") if index.get(name)]:
        cause = f"the index was built with {' '.join(given)}"
    elif unconverged := index.get("unsettled"):
        cause = f"{unconverged:,} of the index's vertices did not converge"
        if capped := index.get("capped"):
            cause += f" ({capped:,} reached the cap on walkers, at an error of {index['capped_error']:.2g})"
    else:
        return ()
    return (f"{cause}, so the error is not promised: `oocsimrank verify` measures it",)


def _index(store: Store, index: dict[str, Any]) -> IndexInfo:
    known = {
        "capped": 0,  # the first release did not record these two
        "capped_error": None,
        **index,
        "topk": bool(store.topk),
        "normalize": has_norms(store),
        "caveats": list(index_caveats(store)),
    }
    return cast(IndexInfo, {name: known[name] for name in IndexInfo.__annotations__})


def _forecast(store: Store, budget: Budget) -> IndexForecast:
    from oocsimrank.simrank.index.forecast import forecast_index  # every query imports this module

    seconds, disk = forecast_index(store, IndexSettings(), budget)
    return {"seconds": seconds, "disk": disk, "memory": budget.total, "threads": budget.threads}


def _unfinished(store: Store) -> UnfinishedIndex | None:
    job = saved_job(store.work_folder)
    if not job:
        return None
    number = job["state"].get("pass")
    stage = "explored" if number is None else f"pass-{number}"
    parts = Parts(place_in_job(store.work_folder, job["identity"], stage), "u1")
    return {
        "decay": job["identity"]["decay"],
        "error": job["identity"]["error"],
        "pass": None if number is None else number + 1,
        "done": 1 - sum(map(len, parts.missing(store.vertices))) / store.vertices,
    }
