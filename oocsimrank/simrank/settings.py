"""What an index is asked to be, and how an error is shared among its causes."""

import math
import shlex
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal, get_args

from oocsimrank.errors import StoreError, UsageError
from oocsimrank.simrank.error_budget.index import INDEX_SHARE, NORMALIZED_FACTOR

if TYPE_CHECKING:  # `--help` reads this module, and should not wait for NumPy
    from oocsimrank.store.layout import Store

PairMethod = Literal["series", "sampled", "meeting"]
TopKMethod = Literal["push", "sampled"]
PAIR_METHODS, TOPK_METHODS = get_args(PairMethod), get_args(TopKMethod)
MAX_DECAY = 0.9  # the highest that the error is tested at; the work grows as 1 / (1 - c)^2
MIN_ERROR = 1e-6  # D and the scores are float32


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


def index_command(store: "Store", normalize: bool = False, **changes: float) -> str:
    """The command that builds the store's index, or a default one, with some settings changed."""
    settings = {**asdict(settings_of(store)), **changes}
    options = [
        f"--{name} {settings[name]}"
        for name, default in asdict(IndexSettings()).items()
        if settings[name] != default
    ]
    options += ["--normalize"] * (normalize or has_norms(store))
    return " ".join(["oocsimrank index", shlex.quote(str(store.path)), *options])


def has_norms(store: "Store") -> bool:
    index = store.index or {}
    return "least_norm" in index and not index.get("rough_norms")  # an earlier release left those unfinished


def settings_of(store: "Store") -> IndexSettings:
    """Those of the store's index, or the defaults if it has none."""
    index = store.index or {}
    return IndexSettings(**{name: index.get(name, value) for name, value in asdict(IndexSettings()).items()})


def tolerance_for(store: "Store", error: float | None, normalize: bool = False) -> float:
    """What a query may add to the index's own error, to stay within `error`."""
    factor = NORMALIZED_FACTOR if normalize else 1
    needed = None if error is None else max(MIN_ERROR, check_error(error) / factor)
    if not store.index:
        asked = {"error": needed} if needed and needed < IndexSettings.error else {}
        raise StoreError(f"{store.path} has no index yet: run `{index_command(store, normalize, **asked)}`")
    least = factor * store.index["error"]
    if needed and needed < store.index["error"]:
        raise StoreError(
            f"the index has error {least:g}{' in normalized scores' * normalize}, more than the {error:g} "
            f"asked for: run `{index_command(store, normalize, error=needed)} --force` first"
        )
    if normalize and not has_norms(store):
        raise StoreError(
            f"{store.path} is not indexed for normalized scores: run `{index_command(store, True)}` first"
        )
    return max(least, error or 0) - INDEX_SHARE * least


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
