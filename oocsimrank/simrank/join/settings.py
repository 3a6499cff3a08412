"""What a join is asked for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from oocsimrank.errors import UsageError
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.settings import (
    IndexSettings,
    check_choice,
    check_decay,
    check_error,
    check_integer,
    check_number,
    decay_for,
    tolerance_for,
)

if TYPE_CHECKING:  # `--help` reads this module, and should not wait for NumPy
    from oocsimrank.store.layout import Store

JoinMode = Literal["exact", "lower", "upper"]
Verifier = Literal["series", "meeting"]
MODES, VERIFIERS = get_args(JoinMode), get_args(Verifier)
JoinOutput = Literal["count", "pairs", "groups"]
MIN_THRESHOLD = 1e-4
_PLAIN_OPTIONS = ("mode", "gamma", "beta", "verify", "failure_probability", "max_samples")
"""Those of the filter and of checking, which a normalized join does not have."""


@dataclass(frozen=True)
class JoinSettings:
    threshold: float
    error: float | None = None
    mode: str = "exact"
    gamma: float = 0.0
    beta: float | None = None
    verify: str = "series"
    failure_probability: float = 0.01
    max_samples: int | None = None
    max_disk: int | str | None = None
    decay: float | None = None
    normalize: bool = False

    def __post_init__(self) -> None:
        check_choice("mode", self.mode, MODES)
        check_choice("verify", self.verify, VERIFIERS)
        checked = {
            "threshold": check_number("threshold", self.threshold, MIN_THRESHOLD, 1),
            "error": None if self.error is None else check_error(self.error),
            "gamma": check_number("gamma", self.gamma, 0, 0.999),
            "beta": None if self.beta is None else check_number("beta", self.beta, 1, 1e12),
            "failure_probability": check_number("failure_probability", self.failure_probability, 1e-15, 0.5),
            "max_samples": None
            if self.max_samples is None
            else check_integer("max_samples", self.max_samples, 16, 2**40),
            "max_disk": None if self.max_disk is None else parse_size(self.max_disk),
            "decay": None if self.decay is None else check_decay(self.decay),
            "normalize": bool(self.normalize),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.beta and self.mode == "upper":
            raise UsageError("beta may drop a pair, so it cannot be used with mode upper, which misses none")
        for name in _PLAIN_OPTIONS if self.normalize else ():
            if getattr(self, name) != getattr(JoinSettings, name):
                raise UsageError(
                    f"--{name.replace('_', '-')} is for a join of plain scores: leave it out, or --normalize"
                )

    def error_in(self, store: "Store") -> float:
        """That of a plain join: the one given, else the index's, else the default."""
        return self.error or (store.index or {}).get("error", IndexSettings.error)

    def needs_index(self, output: JoinOutput) -> bool:
        return output == "pairs" or (self.mode == "exact" and self.verify == "series")

    def tolerance_in(self, store: "Store", output: JoinOutput) -> float:
        """What walks may add to the error of the index. It raises if the store cannot serve this join."""
        if not self.needs_index(output):
            return self.error_in(store)
        tolerance = tolerance_for(store, self.error, self.normalize)
        if self.decay not in (None, decay_for(store)):
            raise UsageError(
                f"the index has decay {decay_for(store):g}; only a count that needs no index can use another"
            )
        return tolerance

    @property
    def disk_limit(self) -> int | None:
        return None if self.max_disk is None else int(self.max_disk)
