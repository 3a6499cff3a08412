"""How a query says that a cap on its work kept it from meeting the error."""

import threading
import warnings
from dataclasses import dataclass

from oocsimrank.errors import AccuracyWarning

_counting = threading.Lock()


@dataclass
class Accuracy:
    missed: int = 0
    """The rows or pairs at which the error may not have been met."""
    error: float = 0.0
    """The largest error estimated among them, beside that of the index."""

    @property
    def met(self) -> bool:
        return not self.missed

    def add(self, missed: int, error: float) -> None:
        """Any thread may call this."""
        with _counting:
            self.missed, self.error = self.missed + missed, max(self.error, error)

    def report(self, collector: "Accuracy | None") -> None:
        """Hand what was missed to the caller's collector and warn of it, once."""
        missed, error = self.missed, self.error
        if not missed:
            return
        self.missed, self.error = 0, 0.0
        if collector:
            collector.add(missed, error)
        warnings.warn(
            f"a limit on work was reached for {missed:,} of the sources or pairs, so a score there may be "
            f"off, or a higher one missing, by up to {error:.2g}: a larger --error stays within the limit",
            AccuracyWarning,
            stacklevel=2,
        )
