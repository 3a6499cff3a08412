"""Adjacency lists as MapReduce jobs and data frames write them: a key, and a list with its own separator."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import asked_syntax

_is_integer = re.compile(rb"-?\d+").fullmatch
_BRACKETED = re.compile(rb'"?([\[({])(.*)([\])}])"?')


class KeyedLists(NamedTuple):
    separators: bytes
    brackets: bytes
    """What encloses a list or its items."""


def advice(lines: Lines) -> str | None:
    """The options that read the file, if it has such lists. Labels that merely hold a comma are none."""
    options = lines.file.options
    syntax = asked_syntax(options)
    if options.delimiter is not None and syntax.delimiter not in b"\t ":
        return None
    rows = lines.first_rows(syntax.comment_pattern)
    top = re.split(rb"[\t,;| ]+", rows[0].strip()) if rows else []
    names = [name.decode(errors="replace").strip('"') for name in top]
    numbers_below = len(rows) > 1 and not re.search(rb"\d", rows[0]) and re.match(rb"\d", rows[1])
    header = bool(options.header or numbers_below or (len(names) == 2 and naming.is_column_word(names[0])))
    if not find(rows[header:], on_evidence=True):
        return None
    return (
        "--format adjlist" + " --header" * header + " without --delimiter" * (options.delimiter is not None)
    )


def find(rows: Sequence[bytes], on_evidence: bool) -> KeyedLists | None:
    """Without `on_evidence` the rows are known to be lists, and only their separators are sought."""
    text = b"".join(row.strip() for row in rows)
    if sum(mark in text for mark in b'\t: ,;|[({"') < 2:
        return None
    for mark in (b"\t", b":", b" ", b",", b";", b"|"):
        keys, marks, rests = zip(*(row.strip().partition(mark) for row in rows), strict=True)
        if not any(marks) or any(
            re.search(rb"[,;|]" if mark == b"\t" else rb"[,;|\s]", key.strip()) for key in keys
        ):
            continue
        if found := _with_key_separator(
            mark, [key.strip().removesuffix(b":") for key in keys], rests, on_evidence
        ):
            return found
    return None


def _with_key_separator(
    mark: bytes, keys: list[bytes], rests: Sequence[bytes], on_evidence: bool
) -> KeyedLists | None:
    spaced_colon = mark == b":" and all(rest[:1] in b" \t" for rest in rests)
    rests = [rest.strip() for rest in rests]
    bracketed = [_BRACKETED.fullmatch(rest) for rest in rests if rest]
    if in_brackets := all(bracketed) and bool(bracketed):
        brackets = b"".join({match[1] + match[3] for match in bracketed if match}) + b"'\""
    else:
        brackets = b'"' if any(rest.startswith(b'"') for rest in rests) else b""
    bare = [re.sub(rb"([,;|]) +", rb"\1", rest) for rest in rests if not in_brackets and rest[:1] != b'"']
    if any(mark in rest for rest in bare):
        return None
    inner = next((inner for inner in (b",", b";", b"|", b" ") if any(inner in rest for rest in rests)), b"")
    lists = [[item.strip(b" " + brackets) for item in rest.split(inner or b",")] for rest in rests]
    lists = [list(filter(None, items)) for items in lists]
    if not any(lists) or not (inner or in_brackets or spaced_colon):
        return None
    is_python = in_brackets and any(rest[1:2] == b"'" for rest in rests)
    if (
        on_evidence
        and not is_python
        and not _are_lists(keys, lists, mark + inner, marked=in_brackets or spaced_colon)
    ):
        return None
    return KeyedLists(mark + (inner or b"," * in_brackets), brackets)


def _are_lists(keys: list[bytes], lists: list[list[bytes]], separators: bytes, marked: bool) -> bool:
    items = [item for items in lists for item in items]
    lengths, several = {len(items) for items in lists if items}, sum(len(items) > 1 for items in lists)
    unique = len(set(keys)) == len(keys)
    if all(map(_is_integer, keys + items)):
        if separators == b"\t " or separators.startswith(b":"):  # or else a weight, or a time of day
            return marked or (unique and len(lengths) > 1 and max(lengths) > 2)
        return True
    known = {*keys, *(items[0] for items in lists if len(items) == 1)}
    share = sum(item in known for item in items) / len(items)
    if not unique or len(keys) < 2 or not (marked or several > 1 or share == 1):
        return False
    if separators.endswith(b" ") and not marked:
        return share >= 2 / 3
    if len(lengths) > 2 and 2 * several > len(keys):
        return share > 0 or marked or not any(b" " in item for item in items)
    return share >= (1 / 2 if marked or len(lengths) > 1 else 2 / 3)
