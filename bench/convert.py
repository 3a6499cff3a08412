"""`convert` of synthetic text files: beside DuckDB, with weights and sides, and with URLs as labels.

    python -m bench.convert edges --edges 100M --memory 512MiB 8GiB
    python -m bench.convert options --shape web
    python -m bench.convert urls --urls 20M --memory 512MiB

DuckDB reads the same file, drops repeats and writes it sorted both ways as zstd Parquet, with the same
threads and memory limit. It neither ranks the labels nor syncs its files. Every run is a process of its own.

`options` exits with status 1 if weights take over twice the plain time, or if a run outgrows its budget. The
weights go from 0.001 to 1000 with three decimals.
"""

import argparse
import functools
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import numpy.typing as npt

from bench.measure import OOCSIMRANK, Measurement, run
from oocsimrank.runtime.files import folder_size
from oocsimrank.runtime.sizes import format_size, parse_size
from oocsimrank.store.layout import Store
from tools.edge_text import Weights, integer_argument, write_edges
from tools.social import social
from tools.web import web

_EDGES_PER_VERTEX = 30  # between it-2004's and twitter's
_WEIGHTS = Weights(1000, decimals=3)
_WARM_UP_EDGES = 100_000
_MAX_WEIGHTED_RATIO = 2.0
_URL = b"https://www.site-#####.example.org/articles/####/page-#########.html"
_ROWS = 1 << 16
_CONVERT = (*OOCSIMRANK, "convert")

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
    _prepare(text, functools.partial(_write_graph, shape, None), edges, threads)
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


def compare_options(folder: Path, arguments: argparse.Namespace) -> list[str]:
    """Time each way of converting in turn, keep its best round, and return the targets that were missed."""
    plain, weighted = folder / "edges.txt", folder / "weighted.txt"
    cases: dict[str, tuple[Path, Sequence[object]]] = {"plain": (plain, _CONVERT)}
    cases["--weighted"] = weighted, (*_CONVERT, "--weighted")
    if arguments.sides:
        cases |= {option: (plain, (*_CONVERT, option)) for option in ("--undirected", "--bipartite")}
    for text, weights in ((plain, None), (weighted, _WEIGHTS)):
        write = functools.partial(_write_graph, arguments.shape, weights)
        commands = [command for path, command in cases.values() if path == text]
        _prepare(text, write, arguments.edges, arguments.threads, commands)
    os.sync()  # so that no timed run pays for writing the input
    print(f"Synthetic {arguments.shape} graph: {arguments.edges:,} edges, {arguments.threads} threads")
    _print_heading("Time over plain")
    missed = []
    for memory in arguments.memory:
        best: dict[str, float] = {}
        for name, (text, command) in [*cases.items()] * arguments.rounds:
            cost, store = _convert(text, memory, arguments.threads, command)
            best[name] = min(cost.seconds, best.get(name, math.inf))
            _print_row(name, memory, cost, store.path, f"{cost.seconds / best['plain']:.2f}")
            if cost.peak_rss > parse_size(memory):
                missed.append(f"{name} outgrew {memory}")
        if best["--weighted"] > _MAX_WEIGHTED_RATIO * best["plain"]:
            missed.append(f"weights took {best['--weighted'] / best['plain']:.2f} times as long in {memory}")
    return missed


def convert_urls(folder: Path, urls: int, budgets: list[str], threads: int) -> None:
    text = folder / "urls.txt"
    _prepare(text, _write_urls, urls, threads)
    print(f"Synthetic URLs: {urls:,} distinct, {format_size(text.stat().st_size)}, {threads} threads")
    _print_heading("Vertices")
    for memory in budgets:
        ours, store = _convert(text, memory, threads)
        _print_row("oocsimrank", memory, ours, store.path, f"{store.vertices:,}")


def _prepare(
    text: Path,
    write: Callable[[int, BinaryIO], object],
    count: int,
    threads: int,
    commands: Sequence[Sequence[object]] = (_CONVERT,),
) -> None:
    """Write the input, after converting a small one to have the kernels compiled before the clock starts."""
    with open(text, "wb") as file:
        write(_WARM_UP_EDGES, file)
    for command in commands:
        _convert(text, "512MiB", threads, command)
    with open(text, "wb") as file:
        write(count, file)


def _write_urls(count: int, file: BinaryIO) -> None:
    """Each URL links to one drawn at random, which is the worst case for the dictionary."""
    random = np.random.default_rng(0)
    for start in range(0, count, _ROWS):
        pages = np.arange(start, min(start + _ROWS, count))
        file.write(np.hstack([_urls(pages, b"\t"), _urls(random.integers(0, count, len(pages)), b"\n")]).data)


def _write_graph(shape: str, weights: Weights | None, count: int, file: BinaryIO) -> None:
    write_edges({"social": social, "web": web}[shape](count // _EDGES_PER_VERTEX, count), file, weights)


def _urls(pages: npt.NDArray[np.int64], ending: bytes) -> npt.NDArray[np.uint8]:
    template = np.frombuffer(_URL + ending, np.uint8)
    urls = np.tile(template, (len(pages), 1))
    number = (pages * 7919 % 99_991 * 10**4 + pages % 9973) * 10**9 + pages
    for place in np.flatnonzero(template == ord("#"))[::-1]:
        number, digit = np.divmod(number, 10)
        urls[:, place] = ord("0") + digit
    return urls


def _convert(
    text: Path, memory: str, threads: int, command: Sequence[object] = _CONVERT
) -> tuple[Measurement, Store]:
    store = text.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)
    measurement = run([*command, text, store, "--memory", memory, "--threads", threads, "--quiet"])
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
    parser.add_argument("case", nargs="?", choices=("edges", "urls", "options"), help="default: all")
    parser.add_argument("--edges", type=integer_argument, default=100_000_000)
    parser.add_argument("--shape", choices=("social", "web"), default="social")
    parser.add_argument("--urls", type=integer_argument, default=20_000_000)
    parser.add_argument("--memory", nargs="+", default=["512MiB"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--sides", action="store_true", help="also time --bipartite beside --undirected")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--tmp-dir", type=Path)
    arguments = parser.parse_args()
    limits = (arguments.memory, arguments.threads)
    if arguments.case in (None, "edges"):
        with tempfile.TemporaryDirectory(dir=arguments.tmp_dir) as folder:
            compare_with_duckdb(Path(folder), arguments.shape, arguments.edges, *limits)
    if arguments.case in (None, "urls"):
        with tempfile.TemporaryDirectory(dir=arguments.tmp_dir) as folder:
            convert_urls(Path(folder), arguments.urls, *limits)
    if arguments.case in (None, "options"):
        with tempfile.TemporaryDirectory(dir=arguments.tmp_dir) as folder:
            if missed := compare_options(Path(folder), arguments):
                raise SystemExit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
