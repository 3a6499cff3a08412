"""`convert` beside DuckDB on a synthetic text file, and `convert` of synthetic URLs.

    python -m bench.convert edges --edges 100M --memory 512MiB 8GiB
    python -m bench.convert urls --urls 20M --memory 512MiB

DuckDB reads the same file, drops repeats and writes it sorted both ways as zstd Parquet, with the same
threads and memory limit. It neither ranks the labels nor syncs its files. Every run is a process of its own.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import numpy.typing as npt

from bench.measure import OOCSIMRANK, Measurement, run
from oocsimrank.runtime.files import folder_size
from oocsimrank.runtime.sizes import format_size, parse_size
from oocsimrank.store.layout import Store
from tools.edge_text import EdgeArray, integer_argument, write_edges
from tools.social import social
from tools.web import web

_EDGES_PER_VERTEX = 30
_URL = b"https://www.site-#####.example.org/articles/####/page-#########.html"
_ROWS = 1 << 16

_DUCKDB = """
import sys, duckdb
edges, folder, memory, threads = sys.argv[1:]
settings = {"memory_limit": memory + "B", "threads": threads, "temp_directory": folder + "/spill"}
database = duckdb.connect(config={**settings, "preserve_insertion_order": False})
database.execute("SET enable_progress_bar = false")
types = "{'source': 'UINTEGER', 'target': 'UINTEGER'}"
text = f"read_csv('{edges}', delim = '\\t', header = false, auto_detect = false, columns = {types})"
for query, name in (
    (f"SELECT DISTINCT * FROM {text} ORDER BY source, target", "out"),
    (f"FROM '{folder}/out.parquet' ORDER BY target, source", "in"),
):
    rows = database.execute(f"COPY ({query}) TO '{folder}/{name}.parquet' (COMPRESSION zstd)").fetchall()
print(rows[0][0])
"""


def compare_with_duckdb(folder: Path, shape: str, edges: int, budgets: list[str], threads: int) -> None:
    text = folder / "edges.txt"
    _prepare(text, lambda count, file: write_edges(_edges(shape, count), file), edges, threads)
    print(f"Synthetic {shape} graph: {edges:,} edges, {format_size(text.stat().st_size)}, {threads} threads")
    _print_heading("Time over DuckDB's")
    for memory in budgets:
        ours, store = _convert(text, memory, threads)
        output = folder / "duckdb"
        output.mkdir()
        try:
            theirs = run([sys.executable, "-c", _DUCKDB, text, output, parse_size(memory), threads])
        except subprocess.CalledProcessError:
            _print_row("oocsimrank", memory, ours, store.path, "DuckDB failed")
        else:
            if int(theirs.output) != store.edges:
                raise SystemExit(f"DuckDB found {theirs.output.strip()} edges and convert {store.edges}")
            _print_row("oocsimrank", memory, ours, store.path, f"{ours.seconds / theirs.seconds:.2f}")
            _print_row("DuckDB", memory, theirs, output, "1")
        shutil.rmtree(output)


def convert_urls(folder: Path, urls: int, budgets: list[str], threads: int) -> None:
    text = folder / "urls.txt"
    _prepare(text, _write_urls, urls, threads)
    print(f"Synthetic URLs: {urls:,} distinct, {format_size(text.stat().st_size)}, {threads} threads")
    _print_heading("Vertices")
    for memory in budgets:
        ours, store = _convert(text, memory, threads)
        _print_row("oocsimrank", memory, ours, store.path, f"{store.vertices:,}")


def _prepare(text: Path, write: Callable[[int, BinaryIO], object], count: int, threads: int) -> None:
    """Write the input, after converting a small one to have the kernels compiled before the clock starts."""
    with open(text, "wb") as file:
        write(100_000, file)
    _convert(text, "512MiB", threads)
    with open(text, "wb") as file:
        write(count, file)


def _write_urls(count: int, file: BinaryIO) -> None:
    """Each URL links to one drawn at random, which is the worst case for the dictionary."""
    random = np.random.default_rng(0)
    for start in range(0, count, _ROWS):
        pages = np.arange(start, min(start + _ROWS, count))
        file.write(np.hstack([_urls(pages, b"\t"), _urls(random.integers(0, count, len(pages)), b"\n")]).data)


def _edges(shape: str, count: int) -> Iterator[EdgeArray]:
    return {"social": social, "web": web}[shape](count // _EDGES_PER_VERTEX, count)


def _urls(pages: npt.NDArray[np.int64], ending: bytes) -> npt.NDArray[np.uint8]:
    template = np.frombuffer(_URL + ending, np.uint8)
    urls = np.tile(template, (len(pages), 1))
    number = (pages * 7919 % 99_991 * 10**4 + pages % 9973) * 10**9 + pages
    for place in np.flatnonzero(template == ord("#"))[::-1]:
        number, digit = np.divmod(number, 10)
        urls[:, place] = ord("0") + digit
    return urls


def _convert(text: Path, memory: str, threads: int) -> tuple[Measurement, Store]:
    store = text.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)
    measurement = run(
        [*OOCSIMRANK, "convert", text, store, "--memory", memory, "--threads", threads, "--quiet"]
    )
    return measurement, Store.open(store)


def _print_heading(last: str) -> None:
    print(f"\n| Program | Limit | Seconds | CPU seconds | Peak RSS | Output | {last} |\n|---|{'---:|' * 6}")


def _print_row(program: str, memory: str, cost: Measurement, output: Path, last: str) -> None:
    sizes = f"{format_size(cost.peak_rss)} | {format_size(folder_size(output))}"
    print(
        f"| {program} | {memory} | {cost.seconds:.1f} | {cost.cpu_seconds:.1f} | {sizes} | {last} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", choices=("edges", "urls"), help="default: both")
    parser.add_argument("--edges", type=integer_argument, default=100_000_000)
    parser.add_argument("--shape", choices=("social", "web"), default="social")
    parser.add_argument("--urls", type=integer_argument, default=20_000_000)
    parser.add_argument("--memory", nargs="+", default=["512MiB"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--tmp-dir", type=Path)
    arguments = parser.parse_args()
    limits = (arguments.memory, arguments.threads)
    if arguments.case != "urls":
        with tempfile.TemporaryDirectory(dir=arguments.tmp_dir) as folder:
            compare_with_duckdb(Path(folder), arguments.shape, arguments.edges, *limits)
    if arguments.case != "edges":
        with tempfile.TemporaryDirectory(dir=arguments.tmp_dir) as folder:
            convert_urls(Path(folder), arguments.urls, *limits)


if __name__ == "__main__":
    main()
