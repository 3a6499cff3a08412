"""SimRank for graphs with billions of edges, on one machine, inside a memory budget.

The names in `__all__` are the public interface. Every module below is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from oocsimrank.errors import Error, InputError, ResourceError, StoreError, UnknownVertexError, UsageError

__version__ = "0.1.0"
__all__ = [
    "Error",
    "Graph",
    "InputError",
    "Pairs",
    "ResourceError",
    "Row",
    "StoreError",
    "UnknownVertexError",
    "UsageError",
    "convert",
    "open",
]

if TYPE_CHECKING:
    from oocsimrank.graph import Graph, convert, open
    from oocsimrank.results import Pairs, Row
else:

    def __getattr__(name: str) -> Any:
        """Load NumPy and numba on first use, so that `--help` does without them."""
        if name not in __all__:
            raise AttributeError(f"module 'oocsimrank' has no attribute {name!r}")
        return getattr(importlib.import_module("oocsimrank.graph"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
