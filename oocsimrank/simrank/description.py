"""`info`: what a store holds, and what its index would cost."""

from typing import Any

from oocsimrank.runtime.budget import Budget, least_memory
from oocsimrank.runtime.files import folder_size
from oocsimrank.simrank.index.forecast import forecast_index
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.checkpoint import Parts, place_in_job, saved_job
from oocsimrank.store.layout import ARRAY_NAMES, Store


def describe(store: Store, budget: Budget) -> dict[str, Any]:
    open_arrays(store, *ARRAY_NAMES)  # a missing or shortened file is reported here too
    return {
        "vertices": store.vertices,
        "edges": store.edges,
        "format_version": store.document["format_version"],
        "labels": store.document["labels"],
        "compression": store.compression,
        "bytes": folder_size(store.path),
        "least_memory": least_memory(store.vertices),
        "index": store.index and {**_without_group(store.index), "topk": bool(store.topk)},
        "indexing": _unfinished(store),
        "index_forecast": None if store.index else _forecast(store, budget),
    }


def _forecast(store: Store, budget: Budget) -> dict[str, Any]:
    seconds, disk = forecast_index(store, IndexSettings(), budget)
    return {"seconds": seconds, "disk": disk, "memory": budget.total, "threads": budget.threads}


def _without_group(facts: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in facts.items() if name not in ("group", "arrays")}


def _unfinished(store: Store) -> dict[str, Any] | None:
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
