"""What an index is asked to be, and how an error is shared among its causes."""

import math
import shlex
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING

from oocsimrank.errors import StoreError, UsageError

if TYPE_CHECKING:  # `--help` reads this module, and should not wait for NumPy
    from oocsimrank.store.layout import Store

PAIR_METHODS = ("series", "sampled", "meeting")
TOPK_METHODS = ("push", "sampled")
MAX_DECAY = 0.9
MIN_ERROR = 1e-6
INDEX_SHARE = 0.5
"""The part of an index's error that D may use. The rest is left for the query."""


@dataclass(frozen=True)
class IndexSettings:
    decay: float = 0.6
    error: float = 0.005
    seed: int = 0
    samples: int | None = None
    passes: int | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "decay": check_decay(self.decay),
            "error": check_error(self.error),
            "seed": check_integer("seed", self.seed, 0, 2**63 - 1),
        }
        for name, least, most in (("samples", 4, 2**20), ("passes", 1, 1000), ("steps", 2, 250)):
            if getattr(self, name) is not None:
                checked[name] = check_integer(name, getattr(self, name), least, most)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def is_overridden(self) -> bool:
        return bool(self.samples or self.passes or self.steps)


def index_command(store: "Store", **changes: float) -> str:
    """The command that builds the store's index, or a default one, with some settings changed."""
    settings = {**(store.index or {}), **changes}
    options = [
        f"--{name} {settings[name]}"
        for name, default in asdict(IndexSettings()).items()
        if settings.get(name, default) != default
    ]
    return " ".join(["oocsimrank index", shlex.quote(str(store.path)), *options])


def tolerance_for(store: "Store", error: float | None) -> float:
    """What a query may add to the index's own error, to stay within `error`."""
    if error is not None:
        error = check_error(error)
    if not store.index:
        asked = {"error": error} if error and error < IndexSettings.error else {}
        raise StoreError(f"{store.path} has no index yet: run `{index_command(store, **asked)}`")
    indexed = store.index["error"]
    if error is not None and error < indexed:
        raise StoreError(
            f"the index has error {indexed:g}, more than the {error:g} asked for: "
            f"run `{index_command(store, error=error)} --force` first"
        )
    return (error or indexed) - INDEX_SHARE * indexed


def decay_for(store: "Store", decay: float | None = None) -> float:
    """The decay given, else the index's, else the default."""
    return (store.index or {}).get("decay", IndexSettings.decay) if decay is None else check_decay(decay)


def steps_within(decay: float, tolerance: float) -> int:
    """The steps after which a pair of walks that has not met is worth at most `tolerance`."""
    return max(2, math.ceil(math.log(tolerance, decay)) - 1)


def check_number(name: str, value: object, least: float, most: float) -> float:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise UsageError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def check_integer(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise UsageError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def check_decay(decay: object) -> float:
    return check_number("decay", decay, 0.01, MAX_DECAY)


def check_error(error: object) -> float:
    return check_number("error", error, MIN_ERROR, 0.5)


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise UsageError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value
