"""Hive partitions: a folder named `key=value` gives the files below it one more column."""

import re
import urllib.parse
from collections.abc import Sequence

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.streams import Input

_MISSING = "__HIVE_DEFAULT_PARTITION__"


def partition_values(file: Input) -> dict[str, int | str | None]:
    values: dict[str, int | str | None] = {}
    for folder in file.path.absolute().parts[:-1]:
        key, mark, value = map(urllib.parse.unquote, folder.partition("="))
        if key and mark:
            is_integer = re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value)
            values[key] = int(value) if is_integer else None if value == _MISSING else value
    return values


def refuse_ends_in_folders(file: Input, names: Sequence[str]) -> None:
    """Only Parquet files get their folders' columns, so a text file must have both ends itself."""
    if file.options.columns or naming.named_ends(names, loosely=True):
        return
    for key in partition_values(file):
        if key not in names and (naming.is_direction(key) or naming.is_kind(key)):
            raise InputError(
                f"{file.name} has its column {key!r} in the name of a folder, which is read only for "
                "Parquet: "
                "write the table as Parquet or without partitions, or pass --columns if the file has "
                "both ends"
            )
