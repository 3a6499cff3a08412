"""The readers of all formats, and which of them a file is in.

A file gets the format that `--format` names, else the first whose content or suffix fits, else `edges`.
"""

import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import replace

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import archives
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.small import graph_files, matrices, workbooks
from oocsimrank.ingest.readers.streams import Input, decode, decompress, explained
from oocsimrank.ingest.readers.text import entries, lists, numbered_lists
from oocsimrank.ingest.readers.text.delimited import read_delimited
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.typed import json_lines
from oocsimrank.ingest.readers.typed.numpy_files import read_npy, read_npz
from oocsimrank.ingest.readers.typed.parquet import read_parquet
from oocsimrank.ingest.readers.webgraph.bvgraph import read_bvgraph
from oocsimrank.runtime.sizes import KIB

TEXT_READERS: dict[str, Callable[[Lines], Batches]] = {
    **dict.fromkeys(("edges", "csv", "tsv"), read_delimited),
    **dict.fromkeys(("graphml", "gexf", "gml", "pajek", "multiline-adjlist"), graph_files.read_graph),
    **dict.fromkeys(("matrix", "incidence"), matrices.read_matrix),
    "transposed": matrices.read_transposed,
    "mtx": entries.read_matrix_market,
    "konect": entries.read_konect,
    "jsonl": json_lines.read_json_lines,
    "adjlist": lists.read_adjacency_lists,
    "valued-adjlist": lists.read_valued_lists,
    "sif": lists.read_interactions,
    "baskets": lists.read_baskets,
    "metis": numbered_lists.read_metis,
    "graph-txt": numbered_lists.read_ascii_graph,
}
"""Each checks the start of the file and reserves memory at once. The batches are read on demand."""
_XML = rb"(?s)\s*(?><!--.*?-->\s*|<[?!][^>]*>\s*)*+<(\w+:)?"
_STARTS = {
    "mtx": rb"(?i)\s*%+ ?MatrixMarket",
    "konect": entries.KONECT_BANNER,
    "graphml": _XML + b"graphml",
    "gexf": _XML + b"gexf",
    "gml": rb"(\s*+(#|Creator |Version ).*)*+\s*graph\s*\[\s",
    "pajek": rb"(?i)(\s*+%.*)*+\s*\*(vertices|network)\b",
}
_FITS = {
    "multiline-adjlist": graph_files.has_multiline_lists,
    "sif": lists.is_interaction_file,
    "metis": numbered_lists.is_metis,
}
_SUFFIXES = {"adj": "adjlist", **{name: name for name in ("adjlist", "mtx", "gml", "graph-txt", "metis")}}
_EXPORT = "export its edges as CSV"
_FOREIGN_BINARY = {
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}mimetype": "an .xls or .ods spreadsheet: save it as .xlsx or CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY": "compressed in an unknown way: unpack it",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded: load it in Python and pass the graph to convert()",
    rb"ARROW1\0": "an Arrow file: save it as Parquet, or pass the table to convert() in Python",
    rb"\x89HDF|MATLAB \d|SQLite format 3\0": f"an HDF5, MATLAB or SQLite file: {_EXPORT}",
}
_FOREIGN_TEXT = {
    rb"(?i)\s*<(!doctype html|html)": "a web page, perhaps from a failed download: download the data again",
    rb"\s*<\?xml": f"XML, but neither GraphML nor GEXF: {_EXPORT}",
    rb'\s*\[?\s*\{\s*".*?"\s*:|\s*\[\s*\[.*\], ?\[': "one JSON document: write each edge as a line of JSON",
    rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{\s": f"a Graphviz file: {_EXPORT}",
    rb"(c\b.*\n)*p (sp|edge|col|max) \d+ \d+": "DIMACS: pass --format edges --comment cpn --columns 2,3",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the data with `git lfs pull`",
}


def read_file(file: Input) -> Batches:
    is_described = file.suffix == "graph" and file.path.with_suffix(".properties").is_file()
    if file.options.format == "bvgraph" or (is_described and not file.options.format):
        _take_format("bvgraph", file)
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
    if not name or TEXT_READERS[name] is read_delimited:
        lists.refuse_lists(lines)
        return read_delimited(lines)
    _take_format(name, file)
    return TEXT_READERS[name](lines)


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
    for pattern, problem in _FOREIGN_BINARY.items():
        if re.match(pattern, file.stream.peek(KIB), re.DOTALL):
            raise InputError(f"{file.name} is {problem}")
    decode(file)
    lines = Lines(file)
    lines.skip(file.options.skip_lines)
    return lines


def _text_format(lines: Lines) -> str | None:
    """None for a delimited table."""
    file, start = lines.file, lines.file.stream.peek(4 * KIB)
    if file.suffix == "graph" and re.search(
        "[\0-\x08\x0e-\x1f]|\ufffd.|^\ufffd", start.decode(errors="replace")
    ):
        raise InputError(f"{file.name} has no {file.path.stem}.properties beside it: download that too")
    marked = (name for name, pattern in _STARTS.items() if re.match(pattern, start))
    if name := next(marked, "jsonl" * json_lines.fits(lines) or _SUFFIXES.get(file.suffix)):
        return name if start.strip() else None
    for name, fits in _FITS.items():
        if not file.options.holds_queries and _takes_columns(name, file) and fits(lines):
            return name
    for pattern, problem in _FOREIGN_TEXT.items():
        if re.match(pattern, start):
            raise InputError(f"{file.name} is {problem}; or pass --format edges if it is an edge list")
    return None


def _takes_columns(name: str, file: Input) -> bool:
    """`--columns` may only repeat what a format without a choice of them says."""
    asked, has_values = (
        ",".join(map(str, file.options.columns or ())),
        name in ("mtx", "konect", "transposed"),
    )
    return name == "jsonl" or asked in ("", "1,3" if name == "sif" else "1,2", "1,2,3" * has_values)


def _take_format(name: str, file: Input) -> None:
    if not _takes_columns(name, file):
        raise InputError(f"{file.name} is in the {name} format, which has no columns: leave --columns out")
    if file.options.bipartite and name in ("bvgraph", "graph-txt", "metis", "incidence"):
        raise InputError(f"{file.name} is in the {name} format, which has one side: leave --bipartite out")
    file.options = replace(file.options, format=name)
