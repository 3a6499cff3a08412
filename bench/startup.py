"""Start-up from the shell: a first run that has to compile, and a warm one-shot `topk`.

python -m bench.startup --edges ca-GrQc.txt --vertex 3466
"""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import psutil

from bench import measure

_EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "recipes.csv"
_STEPS = ("convert", "index", "topk")

Command = Sequence[object]


def _steps(folder: Path, edges: Path, vertex: str, options: Command = ()) -> list[Command]:
    """The three commands, with a kernel cache in `folder`."""
    start = ["env", f"NUMBA_CACHE_DIR={folder / 'kernels'}", *measure.OOCSIMRANK]
    store = folder / "graph.zarr"
    operands: list[Command] = [[edges, store], [store], [store, vertex]]
    return [[*start, step, *given, "--quiet", *options] for step, given in zip(_STEPS, operands, strict=True)]


def _wait_for_compilers(folder: Path) -> None:
    """A command may leave a process that is finishing a kernel, which must not slow the next timing."""

    def is_compiling(process: psutil.Process) -> bool:
        return (process.info["environ"] or {}).get("NUMBA_CACHE_DIR") == str(folder / "kernels")

    while any(map(is_compiling, psutil.process_iter(["environ"]))):
        time.sleep(0.1)


def _first_run(commands: list[Command], folder: Path) -> list[float]:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    seconds = [measure.run(command).seconds for command in commands]
    _wait_for_compilers(folder)
    return [*seconds, sum(seconds)]


def _warm_run(commands: list[Command], folder: Path) -> float:
    shutil.rmtree(folder / "graph.zarr")
    return sum(measure.run(command).seconds for command in commands)


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def _report_first_runs(paths: dict[str, tuple[list[Command], Path]], runs: int) -> None:
    # In turns, so that other load falls on all alike.
    turns = [[[*_first_run(*path), _warm_run(*path)] for path in paths.values()] for _ in range(runs)]
    rows = []
    for name, taken in zip(paths, zip(*turns, strict=True), strict=True):
        *cold, warm = (statistics.median(column) for column in zip(*taken, strict=True))
        rows.append([name, *(f"{seconds:.1f} s" for seconds in (*cold, warm, cold[-1] - warm))])
    header = [f"First run, median of {runs}", *(f"`{step}`" for step in _STEPS), "All three"]
    _print_table([*header, "The same, warm", "Spent compiling"], rows)


def _report_warm(commands: dict[str, Command], runs: int) -> None:
    turns = [[measure.run(command) for command in commands.values()] for _ in range(runs)]
    rows = []
    for name, taken in zip(commands, zip(*turns, strict=True), strict=True):
        wall = statistics.median(run.seconds for run in taken)
        cpu = statistics.median(run.cpu_seconds for run in taken)
        peak = statistics.median(run.peak_rss for run in taken)
        rows.append([name, f"{wall:.2f} s", f"{cpu:.2f} s", f"{peak / 2**20:.0f} MiB"])
    _print_table([f"Warm, median of {runs}", "Wall", "CPU", "Peak RSS"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=Path, default=_EXAMPLE)
    parser.add_argument("--vertex", default="pesto")
    parser.add_argument("--first-runs", type=int, default=3)
    parser.add_argument("--runs", type=int, default=11)
    arguments = parser.parse_args()
    ways: dict[str, Command] = {"All cores": [], "`--threads 1`": ["--threads", 1]}
    with tempfile.TemporaryDirectory() as scratch:
        paths = {}
        for number, (name, options) in enumerate(ways.items()):
            folder = Path(scratch, str(number))
            paths[name] = _steps(folder, arguments.edges, arguments.vertex, options), folder
        _report_first_runs(paths, arguments.first_runs)
        warm: dict[str, Command] = {
            "`oocsimrank --version`": [*measure.OOCSIMRANK, "--version"],
            '`python -c "import numba"`': [sys.executable, "-c", "import numba"],
            **{f"{name}: `topk`": commands[-1] for name, (commands, _) in paths.items()},
        }
        _report_warm(warm, arguments.runs)


if __name__ == "__main__":
    main()
