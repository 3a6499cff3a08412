"""SimRank for graphs with billions of edges, on one machine, inside a memory budget.

The names in `__all__` are the public interface. Every module below is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from oocsimrank.errors import (
    AccuracyWarning,
    Error,
    InputError,
    ResourceError,
    StoreError,
    UnknownVertexError,
    UsageError,
)

__version__ = "0.2.0"
__all__ = [
    "AccuracyWarning",
    "Batches",
    "Edges",
    "Error",
    "Explanation",
    "Graph",
    "Groups",
    "Info",
    "InputError",
    "JoinEstimate",
    "Pairs",
    "ResourceError",
    "Row",
    "Side",
    "StoreError",
    "UnknownVertexError",
    "UpdateReport",
    "UsageError",
    "Verification",
    "convert",
    "open",
    "simrank_similarity",
]

_NAMES_BY_MODULE = {
    "api.batches": ["Batches"],
    "api.graph": ["Graph", "Side"],
    "api.long_jobs": ["JoinEstimate"],
    "api.networkx_call": ["simrank_similarity"],
    "api.opening": ["convert", "open"],
    "results": ["Edges", "Explanation", "Groups", "Pairs", "Row"],
    "simrank.description": ["Info"],
    "simrank.verification": ["Verification"],
    "update.report": ["UpdateReport"],
}

if TYPE_CHECKING:
    from oocsimrank.api.batches import Batches
    from oocsimrank.api.graph import Graph, Side
    from oocsimrank.api.long_jobs import JoinEstimate
    from oocsimrank.api.networkx_call import simrank_similarity
    from oocsimrank.api.opening import convert, open
    from oocsimrank.results import Edges, Explanation, Groups, Pairs, Row
    from oocsimrank.simrank.description import Info
    from oocsimrank.simrank.verification import Verification
    from oocsimrank.update.report import UpdateReport
else:

    def __getattr__(name: str) -> Any:
        """Load NumPy and numba on first use, so that `--help` does without them."""
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"oocsimrank.{module}"), name)
        raise AttributeError(f"module 'oocsimrank' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
