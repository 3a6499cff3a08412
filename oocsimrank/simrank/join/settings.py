"""What a join is asked for."""

from dataclasses import dataclass
from typing import Literal

from oocsimrank.errors import UsageError
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.settings import check_choice, check_decay, check_error, check_integer, check_number

MODES = ("exact", "lower", "upper")
VERIFIERS = ("series", "meeting")
JoinOutput = Literal["count", "pairs", "groups"]
MIN_THRESHOLD = 1e-4


@dataclass(frozen=True)
class JoinSettings:
    threshold: float
    error: float | None = None
    mode: str = "exact"
    gamma: float = 0.0
    beta: float | None = None
    verify: str = "series"
    failure_probability: float = 0.01
    max_samples: int = 100_000
    max_disk: int | str | None = None
    decay: float | None = None

    def __post_init__(self) -> None:
        check_choice("mode", self.mode, MODES)
        check_choice("verify", self.verify, VERIFIERS)
        checked = {
            "threshold": check_number("threshold", self.threshold, MIN_THRESHOLD, 1),
            "error": None if self.error is None else check_error(self.error),
            "gamma": check_number("gamma", self.gamma, 0, 0.999),
            "beta": None if self.beta is None else check_number("beta", self.beta, 1, 1e12),
            "failure_probability": check_number("failure_probability", self.failure_probability, 1e-15, 0.5),
            "max_samples": check_integer("max_samples", self.max_samples, 16, 2**40),
            "max_disk": None if self.max_disk is None else parse_size(self.max_disk),
            "decay": None if self.decay is None else check_decay(self.decay),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.beta and self.mode == "upper":
            raise UsageError("beta may drop a pair, so it cannot be used with mode upper, which misses none")

    @property
    def disk_limit(self) -> int | None:
        return None if self.max_disk is None else int(self.max_disk)
