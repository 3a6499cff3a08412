"""The table of formats, and which of them a file is in.

A file gets the format that `--format` names, else the first whose content or suffix fits, else `edges`.
"""

import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import archives
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.small import graph_files, matrices, workbooks
from oocsimrank.ingest.readers.streams import Input, decode, decompress, explained
from oocsimrank.ingest.readers.text import entries, lists
from oocsimrank.ingest.readers.text.delimited import read_delimited
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.numbered_lists import is_metis, read_ascii_graph, read_metis
from oocsimrank.ingest.readers.typed import json_lines
from oocsimrank.ingest.readers.typed.numpy_files import read_npy, read_npz
from oocsimrank.ingest.readers.typed.parquet import read_parquet
from oocsimrank.ingest.readers.webgraph.bvgraph import read_bvgraph
from oocsimrank.runtime.sizes import KIB

_WITH_VALUES = ("1,2", "1,2,3")
_XML = rb"(?s)\s*(<[?!].*?>\s*)*<(\w+:)?"


@dataclass(frozen=True)
class TextFormat:
    read: Callable[[Lines], Batches]
    """Checks the start of the file and reserves memory at once. The batches are read on demand."""
    starts: bytes = rb"(?!)"
    """A pattern for the first bytes."""
    fits: Callable[[Lines], bool] = lambda lines: False
    """A test of the first rows, for a format without a mark of its own."""
    suffixes: tuple[str, ...] = ()
    columns: tuple[str, ...] | None = ("1,2",)
    """What `--columns` may say, or None for anything."""
    can_be_bipartite: bool = True


TEXT_FORMATS = {
    "mtx": TextFormat(
        entries.read_matrix_market, rb"(?i)\s*%+ ?MatrixMarket", suffixes=("mtx",), columns=_WITH_VALUES
    ),
    "konect": TextFormat(entries.read_konect, entries.KONECT_BANNER, columns=_WITH_VALUES),
    "graphml": TextFormat(graph_files.read_graphml, _XML + b"graphml"),
    "gexf": TextFormat(graph_files.read_gexf, _XML + b"gexf"),
    "gml": TextFormat(
        graph_files.read_gml, rb"(\s*(#|Creator |Version ).*\n)*\s*graph\s*\[\s", suffixes=("gml",)
    ),
    "pajek": TextFormat(graph_files.read_pajek, rb"(?i)(\s*%.*\n)*\s*\*(vertices|network)\b"),
    "jsonl": TextFormat(json_lines.read_json_lines, fits=json_lines.fits, columns=None),
    "multiline-adjlist": TextFormat(graph_files.read_multiline_lists, fits=graph_files.has_multiline_lists),
    "sif": TextFormat(lists.read_interactions, fits=lists.is_interaction_file, columns=("1,3",)),
    "adjlist": TextFormat(lists.read_adjacency_lists, suffixes=("adjlist", "adj")),
    "valued-adjlist": TextFormat(lists.read_valued_lists),
    "baskets": TextFormat(lists.read_baskets, columns=()),
    "graph-txt": TextFormat(read_ascii_graph, suffixes=("graph-txt",), can_be_bipartite=False),
    "metis": TextFormat(read_metis, fits=is_metis, suffixes=("metis",), can_be_bipartite=False),
    "matrix": TextFormat(matrices.read_matrix),
    "incidence": TextFormat(matrices.read_matrix, can_be_bipartite=False),
    "transposed": TextFormat(matrices.read_transposed, columns=_WITH_VALUES),
    **dict.fromkeys(("edges", "csv", "tsv"), TextFormat(read_delimited, columns=None)),
}
_EXPORT = "export its edges as CSV"
_FOREIGN_BINARY = (
    (rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}mimetype", "an .xls or .ods spreadsheet: save it as .xlsx or CSV"),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY", "compressed in an unknown way: unpack it"),
    (
        rb"\x80[\x02-\x05]",
        "a pickle, which is never loaded: load it in Python and pass the graph to convert()",
    ),
    (rb"ARROW1\0", "an Arrow file: save it as Parquet, or pass the table to convert() in Python"),
    (rb"\x89HDF|MATLAB \d|SQLite format 3\0", f"an HDF5, MATLAB or SQLite file: {_EXPORT}"),
)
_FOREIGN_TEXT = (
    (rb"(?i)\s*<(!doctype html|html)", "a web page, perhaps from a failed download: download the data again"),
    (rb"\s*<\?xml", f"XML, but neither GraphML nor GEXF: {_EXPORT}"),
    (
        rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[.*\], ?\[',
        "one JSON document: write an edge a line, as JSON Lines",
    ),
    (rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{\s", f"a Graphviz file: {_EXPORT}"),
    (
        rb"(c( .*)?\r?\n)*p (sp|edge|col|max) \d+ \d+",
        "a DIMACS file: pass --format edges --comment cpn --columns 2,3",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer: fetch the data with `git lfs pull`"),
)


def read_file(file: Input) -> Batches:
    asked = file.options.format
    if asked == "bvgraph" or (
        not asked and file.suffix == "graph" and file.path.with_suffix(".properties").is_file()
    ):
        _check_options("bvgraph", TextFormat(read_delimited, can_be_bipartite=False), file)
        return read_bvgraph(file)
    if (archive := unpack(file)) is not None:
        return read_npz(file, archive)
    start, asked = file.stream.peek(KIB), file.options.format
    may_be_binary = asked in (None, *matrices.ARRAY_SHAPES)
    if asked == "parquet" or (may_be_binary and re.match(rb"PAR1[\x15\x00-\x08]", start)):
        return read_parquet(file)
    if asked == "npy" or (may_be_binary and start.startswith(b"\x93NUMPY")):
        return read_npy(file)
    lines = open_lines(file)
    name = asked or _text_format(lines)
    if name == "adjlist" and graph_files.has_multiline_lists(lines, needs_attributes=True):
        name = "multiline-adjlist"
    if TEXT_FORMATS[name].read is read_delimited:
        lists.refuse_lists(lines)
    _check_options(name, TEXT_FORMATS[name], file)
    return TEXT_FORMATS[name].read(lines)


def unpack(file: Input) -> zipfile.ZipFile | None:
    """Go through compression and an archive to the table. An archive of NumPy arrays is returned instead."""
    decompress(file)
    asked, is_inside = file.options.format, bool(re.match(rb"(?s).{257}ustar[\0 ]", file.stream.peek(KIB)))
    if is_inside:
        with explained(file.name, "a tar archive"):
            archives.enter(file, tarfile.TarFile(fileobj=file.seekable()))
    while re.match(rb"(?s)PK\x03\x04(?!.{26}mimetype)", file.stream.peek(KIB)) or asked in ("npz", "xlsx"):
        with explained(file.name, f"an .{asked} file" if asked in ("npz", "xlsx") else "a zip archive"):
            archive = zipfile.ZipFile(content := file.seekable())
        if "xl/workbook.xml" in archive.namelist():
            workbooks.enter_sheet(file, content, archive, is_named=not is_inside)
            return None
        if all(name.endswith(".npy") for name in archive.namelist()):
            return archive
        if is_inside:
            raise InputError(f"{file.name} is an archive inside another: unpack it")
        archives.enter(file, archive)
        is_inside = True
    if file.options.table is not None and not is_inside:
        raise InputError(f"{file.name} is neither an archive nor a workbook: leave --table out")
    return None


def open_lines(file: Input) -> Lines:
    for pattern, problem in _FOREIGN_BINARY:
        if re.match(pattern, file.stream.peek(KIB), re.DOTALL):
            raise InputError(f"{file.name} is {problem}")
    decode(file)
    lines = Lines(file)
    lines.skip(file.options.skip_lines)
    return lines


def _text_format(lines: Lines) -> str:
    file, start = lines.file, lines.file.stream.peek(4 * KIB)
    if file.suffix == "graph" and re.search(
        "[\0-\x08\x0e-\x1f]|\ufffd(?!$)|^\ufffd", start.decode(errors="replace")
    ):
        raise InputError(
            f"{file.name} has no {file.path.stem}.properties beside it, as WebGraph needs: get that too"
        )
    for name, entry in TEXT_FORMATS.items():
        if re.match(entry.starts, start):
            return name
    for name, entry in TEXT_FORMATS.items() if start.strip() else ():
        may_guess = entry.columns is None or (not file.options.holds_queries and _takes_columns(entry, file))
        if file.suffix in entry.suffixes or (may_guess and entry.fits(lines)):
            return name
    for pattern, problem in _FOREIGN_TEXT:
        if re.match(pattern, start):
            raise InputError(f"{file.name} is {problem}; or pass --format edges if it is an edge list")
    return "edges"


def _takes_columns(entry: TextFormat, file: Input) -> bool:
    columns = file.options.columns
    return not columns or entry.columns is None or ",".join(map(str, columns)) in entry.columns


def _check_options(name: str, entry: TextFormat, file: Input) -> None:
    if not _takes_columns(entry, file):
        raise InputError(
            f"{file.name} is in the {name} format, which has no columns to choose: leave --columns out"
        )
    if file.options.bipartite and not entry.can_be_bipartite:
        raise InputError(
            f"{file.name} is in the {name} format, which has one kind of vertex: leave --bipartite out"
        )
