"""Sizes and durations as people write them."""

import re

from oocsimrank.errors import UsageError

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def parse_size(size: int | str) -> int:
    """Bytes in `512MiB`, `2G` (both binary), `1.5gb` (decimal) or a plain number."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d\d?)?|\.\d+)\s*(?:([kmgt])(i?b?)|b?)\s*", str(size).lower())
    if not match:
        raise UsageError(f"{size!r} is not a size; write it like 512MiB, 2G or 1.5GB")
    number, prefix, ending = match.groups()
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return int(float(number) * (1000 if ending == "b" else 1024) ** power)


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.0f} {unit}" if size >= 100 or unit == "B" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


def format_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
