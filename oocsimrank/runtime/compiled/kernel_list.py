"""Every kernel with the argument types that it is called with, so that it can be compiled before a call.

`python -m tools.list_kernels` writes the list, `kernels.txt`. A line that is out of date or missing costs
time and nothing else, since a call compiles whatever it does not find.
"""

import json
import pkgutil
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba import types

LIST_FILE = Path(__file__).with_name("kernels.txt")
_PREFIX = "oocsimrank."
_ARRAY = re.compile(r"(.+)\[(\d)([CFA])( readonly)?\]")


class Entry(NamedTuple):
    name: str
    """Such as `store.pages:gather_bytes`."""
    arguments: list[Any] | None
    """As `parse_type` reads them. None for a function that compiles something when it is called."""
    in_first_run: bool
    """Whether the first `convert`, `index` and `topk` need it. Such entries come first, in order of use."""

    def compile(self) -> bool:
        """Load or compile it. False if the entry is out of date, or another process has claimed it."""
        try:
            function = pkgutil.resolve_name(_PREFIX + self.name)
            if self.arguments is None:
                function()
            else:
                function.compile(tuple(map(parse_type, self.arguments)))
        except MemoryError:
            raise
        except Exception:
            return False
        return True


def read_entries() -> list[Entry]:
    return [Entry(*json.loads(line)) for line in LIST_FILE.read_text().splitlines()]


def in_spare_order(entries: list[Entry]) -> list[Entry]:
    """Backwards, to meet the process that works forwards. A kernel's further signatures come last.

    Those serve rarer inputs, such as the queries of a large graph, so they must not hold up what all need.
    """
    first_of_kernel = {entry.name: entry for entry in reversed(entries)}
    return sorted(reversed(entries), key=lambda entry: entry is not first_of_kernel[entry.name])


def write_entries(entries: Iterable[Entry]) -> None:
    LIST_FILE.write_text("".join(json.dumps(entry) + "\n" for entry in entries))


def parse_type(text: Any) -> Any:
    """The numba type of `int64`, `module:DTYPE`, `uint8[1C readonly]`, or `["tuple" or a class, *items]`."""
    if isinstance(text, list):
        kind = None if text[0] == "tuple" else pkgutil.resolve_name(_PREFIX + text[0])
        return types.BaseTuple.from_types([parse_type(item) for item in text[1:]], kind)
    if array := _ARRAY.fullmatch(text):
        item, dimensions, layout, readonly = array.groups()
        return types.Array(parse_type(item), int(dimensions), layout, readonly=bool(readonly))
    return numba.from_dtype(pkgutil.resolve_name(_PREFIX + text)) if ":" in text else getattr(types, text)
