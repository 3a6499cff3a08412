"""Every expected failure. A message names the cause and the remedy."""

from collections.abc import Sequence


class Error(Exception):
    """The base of everything oocsimrank raises on purpose."""


class UsageError(Error, ValueError):
    """An argument that makes no sense, whatever the data."""


class InputError(Error):
    """An input that cannot be read, or not without guessing."""


class StoreError(Error):
    """A store or checkpoint that is missing, damaged, busy, too new, or lacks the index a query needs."""


class DamageError(StoreError):
    """A file that is missing, unreadable, or not what was written."""


class ResourceError(Error):
    """Too little memory or disk, a missing optional package, or a cluster out of reach."""


class UnknownVertexError(Error, LookupError):
    """A label that is not in the graph."""

    def __init__(self, message: str, suggestions: Sequence[tuple[int | str, str | None]] = ()) -> None:
        super().__init__(message)
        self.suggestions = suggestions
        """The label and the side of each vertex that may have been meant."""


class AccuracyWarning(UserWarning):
    """The graph may not be the one that was meant, or a score may be further off than was asked."""
