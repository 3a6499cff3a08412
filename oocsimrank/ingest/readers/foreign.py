"""Formats that are known by their first bytes and are not read: what each is, and what to do with it."""

import re

from oocsimrank.errors import InputError

_EXPORT = "export its edges as CSV"
_LOAD = "load it with NetworkX and pass the graph to convert()"
_BINARY = (
    (
        rb"PK\x03\x04.*(\[Content_Types\]|xl/|docProps|_rels|opendocument)|\xd0\xcf\x11\xe0",
        "a spreadsheet",
        _EXPORT,
    ),
    (rb"PK\x03\x04", "a zip archive", "unpack it, or pipe `unzip -p` into -"),
    (rb".{257}ustar[\0 ]", "a tar archive", "unpack it and pass the file with the edges"),
    (
        rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY",
        "compressed in an unknown way",
        "unpack it",
    ),
    (
        rb"\x80[\x02-\x05]",
        "a pickle, which is never loaded",
        "load it in Python and pass the graph to convert()",
    ),
    (rb"ARROW1\0", "an Arrow file", "save it as Parquet, or pass the table to convert() in Python"),
    (rb"\x89HDF|MATLAB \d|SQLite format 3\0", "an HDF5, MATLAB or SQLite file", _EXPORT),
)
_TEXT = (
    (
        rb"(?i)\s*<(!doctype html|html)",
        "a web page, perhaps from a failed download",
        "download the data again",
    ),
    (rb"\s*<(\?xml|graphml|gexf)", "XML", _LOAD),
    (rb'\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*("[^"\n]*"|\d+)\s*,)', "JSON", _EXPORT),
    (
        rb"(?i)(%.*\s+)*\*(vertices|network)\b",
        "a Pajek file",
        _LOAD,
    ),
    (
        rb"(Creator .*\s+)?(Version .*\s+)?graph\s+\[\s",
        "GML",
        _LOAD,
    ),
    (rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{\s", "a Graphviz file", _EXPORT),
    (
        rb"(c( .*)?\r?\n)*p (sp|edge|col|max) \d+ \d+",
        "a DIMACS file",
        "pipe its `a` or `e` lines into - with --columns 2,3",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
)


def refuse_foreign_binary(start: bytes, name: str) -> None:
    for pattern, what, remedy in _BINARY:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name} is {what}: {remedy}")


def refuse_foreign_text(start: bytes, name: str) -> None:
    for pattern, what, remedy in _TEXT:
        if re.match(pattern, start):
            raise InputError(f"{name} is {what}: {remedy}; or pass --format edges if it is an edge list")
