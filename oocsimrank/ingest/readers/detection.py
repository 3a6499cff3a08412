"""The table of formats, and which of them a file is in.

A file gets the format that `--format` names, else the first whose content fits, else the one of its
suffix, else `edges`. Whether the rows of a table then look like edges is checked in `outcome`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice.outcome import OVERRULE
from oocsimrank.ingest.readers.foreign import refuse_foreign_binary, refuse_foreign_text
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text import keyed_lists, konect, multiline
from oocsimrank.ingest.readers.text.adjacency import (
    is_interaction_file,
    read_adjacency_lists,
    read_interactions,
)
from oocsimrank.ingest.readers.text.decoding import decode
from oocsimrank.ingest.readers.text.delimited.reader import read_delimited
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.matrices import read_matrix, read_transposed
from oocsimrank.ingest.readers.text.matrix_market import read_matrix_market
from oocsimrank.ingest.readers.text.numbered_lists import is_metis, read_ascii_graph, read_metis
from oocsimrank.ingest.readers.typed.numpy_archives import read_npz
from oocsimrank.ingest.readers.typed.numpy_files import read_npy
from oocsimrank.ingest.readers.typed.parquet import read_parquet
from oocsimrank.ingest.readers.webgraph.bvgraph import read_bvgraph
from oocsimrank.runtime.sizes import KIB

_Stream = TypeVar("_Stream", Input, Lines)
_ANY = None
_FIRST_TWO = ("1,2",)
_WITH_VALUES = ("1,2", "1,2,3")


@dataclass(frozen=True)
class FileFormat(Generic[_Stream]):
    name: str
    read: Callable[[_Stream], Batches]
    """Checks the start of the file and reserves memory at once. The batches are read on demand."""
    starts: bytes = rb"(?!)"
    """A pattern for the first bytes."""
    fits: Callable[[_Stream], bool] | None = None
    """A test of the first rows, for a format without a mark of its own."""
    suffixes: tuple[str, ...] = ()
    columns: tuple[str, ...] | None = _FIRST_TWO
    """What `--columns` may say."""
    can_be_bipartite: bool = True


BVGRAPH = FileFormat("bvgraph", read_bvgraph, can_be_bipartite=False)
BINARY_FORMATS = (
    FileFormat("parquet", read_parquet, starts=rb"PAR1[\x15\x00-\x08]", columns=_ANY),
    FileFormat("npy", read_npy, starts=rb"\x93NUMPY", columns=_ANY),
    FileFormat("npz", read_npz, starts=rb"(?s)PK\x03\x04.{26}[^\0]{1,200}\.npy", columns=_ANY),
)
EDGES = FileFormat("edges", read_delimited, columns=_ANY)
TEXT_FORMATS = (
    FileFormat(
        "mtx", read_matrix_market, starts=rb"(?i)\s*%+ ?MatrixMarket", suffixes=("mtx",), columns=_WITH_VALUES
    ),
    FileFormat("konect", konect.read_konect, starts=konect.BANNER, columns=_WITH_VALUES),
    FileFormat("multiline-adjlist", multiline.read_multiline_lists, fits=multiline.fits),
    FileFormat("sif", read_interactions, fits=is_interaction_file, columns=("1,3",)),
    FileFormat("adjlist", read_adjacency_lists, suffixes=("adjlist", "adj")),
    FileFormat("graph-txt", read_ascii_graph, suffixes=("graph-txt",), can_be_bipartite=False),
    FileFormat("metis", read_metis, fits=is_metis, suffixes=("metis",), can_be_bipartite=False),
    FileFormat("matrix", read_matrix),
    FileFormat("incidence", read_matrix, can_be_bipartite=False),
    FileFormat("transposed", read_transposed, columns=_WITH_VALUES),
    EDGES,
    FileFormat("csv", read_delimited, columns=_ANY),
    FileFormat("tsv", read_delimited, columns=_ANY),
)
_ARRAY_SHAPES = ("matrix", "incidence", "transposed")
"""These say how to read an array, which may as well be in a binary file."""


def read_file(file: Input) -> Batches:
    asked = file.options.format
    described = file.suffix == "graph" and file.path.with_suffix(".properties").is_file()
    if asked == BVGRAPH.name or (described and not asked):
        return _checked(BVGRAPH, file).read(file)
    file.decompress()
    if binary := _binary_format(file):
        return binary.read(file)
    decode(file)
    lines = Lines(file)
    lines.skip(file.options.skip_lines)
    text = _named(TEXT_FORMATS, asked) or _text_format(lines)
    if text.read is read_delimited and not file.options.columns and (options := keyed_lists.advice(lines)):
        problem = "seems to have a key and a list of targets in each row"
        raise InputError(f"{file.name} {problem}: pass {options}{OVERRULE}")
    return _checked(text, file).read(lines)


def _named(formats: Sequence[FileFormat[_Stream]], name: str | None) -> FileFormat[_Stream] | None:
    return next((entry for entry in formats if entry.name == name), None)


def _binary_format(file: Input) -> FileFormat[Input] | None:
    if file.options.format not in (None, *_ARRAY_SHAPES):
        return _named(BINARY_FORMATS, file.options.format)
    start = file.stream.peek(KIB)
    for entry in BINARY_FORMATS:
        if re.match(entry.starts, start) or (
            entry.name == file.suffix and start.startswith(entry.starts[:4])
        ):
            return entry
    refuse_foreign_binary(start, file.name)
    return None


def _text_format(lines: Lines) -> FileFormat[Lines]:
    file = lines.file
    start = file.stream.peek(4 * KIB)
    if file.suffix == "graph" and re.search(
        "[\0-\x08\x0e-\x1f]|\ufffd(?!$)|^\ufffd", start.decode(errors="replace")
    ):
        raise InputError(
            f"{file.name} has no {file.path.stem}.properties beside it, which a WebGraph file "
            "needs: download that too"
        )
    for entry in TEXT_FORMATS:
        if re.match(entry.starts, start):
            return entry
    refuse_foreign_text(start, file.name)
    for entry in TEXT_FORMATS if start.strip() else ():
        may_guess = not file.options.holds_queries and _takes_columns(entry, file)
        if file.suffix in entry.suffixes or (entry.fits and may_guess and entry.fits(lines)):
            return entry
    return EDGES


def _takes_columns(entry: FileFormat[_Stream], file: Input) -> bool:
    columns = file.options.columns
    return not columns or entry.columns is _ANY or ",".join(map(str, columns)) in entry.columns


def _checked(entry: FileFormat[_Stream], file: Input) -> FileFormat[_Stream]:
    if not _takes_columns(entry, file):
        raise InputError(
            f"{file.name} is in the {entry.name} format, which has no columns to choose: leave --columns out"
        )
    if file.options.bipartite and not entry.can_be_bipartite:
        raise InputError(
            f"{file.name} is in the {entry.name} format, which has one kind of vertex: leave --bipartite out"
        )
    return entry
