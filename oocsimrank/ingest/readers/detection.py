"""Which reader a file gets: by content where that is unambiguous, else by name."""

import re
from collections.abc import Iterator

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.formats import FORMATS
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text.decoding import decode
from oocsimrank.ingest.readers.text.delimited import DelimitedReader
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.source import Edges, ReadOptions, Vertices
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB

_EXPORT = "export its edges as CSV"
_FOREIGN_BINARY = (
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
_FOREIGN_TEXT = (
    (
        rb"(?i)\s*<(!doctype html|html)",
        "a web page, perhaps from a failed download",
        "download the data again",
    ),
    (rb"\s*<(\?xml|graphml|gexf)", "XML", "load it with NetworkX and pass the graph to convert()"),
    (rb'\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*("[^"\n]*"|\d+)\s*,)', "JSON", _EXPORT),
    (
        rb"(?i)(%.*\s+)*\*(vertices|network)\b",
        "a Pajek file",
        "load it with NetworkX and pass the graph to convert()",
    ),
    (
        rb"(Creator .*\s+)?(Version .*\s+)?graph\s+\[\s",
        "GML",
        "load it with NetworkX and pass the graph to convert()",
    ),
    (rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{\s", "a Graphviz file", _EXPORT),
    (
        rb"(c( .*)?\r?\n)*p (sp|edge|col|max) \d+ \d+",
        "a DIMACS file",
        "pipe its `a` or `e` lines into - with --columns 2,3",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
)


class Readers:
    def __init__(self, options: ReadOptions, workers: Workers) -> None:
        if options.format not in (None, *FORMATS):
            raise UsageError(f"{options.format!r} is not a format; the formats are {', '.join(FORMATS)}")
        if options.skip_lines < 0:
            raise UsageError(f"--skip-lines must be at least 0, not {options.skip_lines}")
        if options.columns is not None and (isinstance(options.columns, str) or len(options.columns) != 2):
            raise UsageError(f"columns must be a source and a target, not {options.columns!r}")
        self._options = options
        self._workers = workers
        self._delimited = DelimitedReader(options, workers)

    def read(self, file: Input) -> Iterator[Edges | Vertices]:
        """Check the start of the file and reserve memory now; the batches are read on demand."""
        options = self._options
        name = re.sub(r"\.(gz|bz2|xz|zstd?)$", "", file.path.name.lower())
        described = name.endswith(".graph") and file.path.with_suffix(".properties").is_file()
        if options.format == "bvgraph" or (described and not options.format):
            from oocsimrank.ingest.readers.bvgraph import read_bvgraph

            self._refuse_columns(file, "a WebGraph file")
            return read_bvgraph(file)
        file.decompress()
        match options.format or _binary_format(file, name):
            case "parquet":
                from oocsimrank.ingest.readers.tables import read_parquet

                return read_parquet(file, options)
            case "npy":
                from oocsimrank.ingest.readers.numpy_files import read_npy

                return read_npy(file, options)
            case "npz":
                from oocsimrank.ingest.readers.numpy_files import read_npz

                return read_npz(file, options)
        decode(file, options.encoding)
        lines = Lines(file)
        lines.skip(options.skip_lines)
        match options.format or _text_format(file, name):
            case "mtx":
                from oocsimrank.ingest.readers.text.numbered import read_matrix_market

                self._refuse_columns(file, "a Matrix Market file")
                return read_matrix_market(lines, self._workers)
            case "konect":
                from oocsimrank.ingest.readers.text.numbered import read_konect

                self._refuse_columns(file, "a KONECT file")
                return read_konect(lines, self._workers)
            case "adjlist":
                from oocsimrank.ingest.readers.text.adjacency import read_adjacency_lists

                self._refuse_columns(file, "a file of adjacency lists")
                return read_adjacency_lists(lines, options)
            case "graph-txt":
                from oocsimrank.ingest.readers.text.adjacency import read_ascii_graph

                self._refuse_columns(file, "a WebGraph text file")
                return read_ascii_graph(lines)
        return self._delimited.read(lines)

    def _refuse_columns(self, file: Input, what: str) -> None:
        if self._options.columns and tuple(map(str, self._options.columns)) != ("1", "2"):
            raise InputError(f"{file.name} is {what}, which has no columns to choose: leave --columns out")


def _binary_format(file: Input, name: str) -> str | None:
    start = file.stream.peek(KIB)
    if re.match(rb"PAR1[\x15\x00-\x08]", start) or (start.startswith(b"PAR1") and name.endswith(".parquet")):
        return "parquet"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if re.match(rb"(?s)PK\x03\x04.{26}[^\0]{1,200}\.npy", start):
        return "npz"
    for pattern, what, remedy in _FOREIGN_BINARY:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{file.name} is {what}: {remedy}")
    if name.endswith(".graph"):
        raise InputError(
            f"{file.name} has no {file.path.stem}.properties beside it, which a WebGraph file "
            "needs: download that too, or pass --format edges or --format adjlist if this is text"
        )
    return None


def _text_format(file: Input, name: str) -> str:
    start = file.stream.peek(4 * KIB)
    if re.match(rb"(?i)\s*%+ ?MatrixMarket", start):
        return "mtx"
    if re.match(rb"\s*%[ \t]*(sym|asym|bip)\b", start):
        return "konect"
    for pattern, what, remedy in _FOREIGN_TEXT:
        if re.match(pattern, start):
            raise InputError(f"{file.name} is {what}: {remedy}; or pass --format edges if it is an edge list")
    suffix = name.rpartition(".")[2]
    if suffix == "mtx" and not start.strip():
        return "edges"
    return {"adjlist": "adjlist", "adj": "adjlist", "graph-txt": "graph-txt", "mtx": "mtx"}.get(
        suffix, "edges"
    )
