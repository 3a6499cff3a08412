"""Writes the list of kernels that `oocsimrank compile` works through: `python -m tools.list_kernels`.

It runs every command on small graphs, and then reads from the kernel cache which argument types each
kernel has been compiled for. Kernels that only large inputs reach get there through `make test`, so run
that first when this tool names one that it has not seen. Entries stay listed while they still compile.
"""

import argparse
import contextlib
import importlib
import inspect
import os
import pkgutil
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

import oocsimrank
from oocsimrank.cli.main import main as run_command
from oocsimrank.runtime.compiled import kernel_cache, kernel_list
from oocsimrank.runtime.compiled.kernel_list import Entry

_FETCH, _FETCH_COMPILER = "store.fetching:fetch_chunk", "store.fetching:cursor_functions"

FIRST_RUN = ["convert numbers.txt plain.zarr", "convert words.csv words.zarr", "index plain.zarr"]
FIRST_RUN += ["topk plain.zarr 1"]
_QUERIES = [
    *("pair {} 1 2", "pair {} 1 2 --method sampled", "pair {} 1 2 --method meeting", "source {} 1"),
    *(
        "topk {} 1 2",
        "topk {} 1 2 --together",
        "topk {} 1 --exclude-linked --among some.txt",
        "explain {} 1 2",
    ),
    *(
        "topk {} --all -o out.tsv",
        "topk {} --from some.txt -o out.parquet",
        "all-pairs {} --min-score 0.1 -o out.npz",
    ),
]
_JOINS = ["", "--count", "--groups", "--estimate", "--mode lower", "--mode upper", "--normalize"]
_JOINS += ["--verify meeting --max-samples 32"]  # or scores that tie with the threshold take minutes
_COARSE = "--error 0.02"  # it takes the same kernels, and `verify` takes a sixteenth of the samples
OTHER_COMMANDS = [
    "convert weights.csv weighted.zarr --weighted",
    "convert weights.csv sides.zarr --bipartite --sides a,b --compression none",
    *("convert quoted.csv quoted.zarr", "convert lists.adjlist lists.zarr"),
    *("convert kinds.csv kinds.zarr", "convert floats.txt floats.zarr"),
    "convert valued.txt valued.zarr --format valued-adjlist",
    "convert numbers.txt small.zarr --undirected --reverse",
    *(f"index {name}.zarr --normalize {_COARSE} --force" for name in ("plain", "weighted", "sides", "words")),
    f"index plain.zarr --normalize {_COARSE} --topk",
    "topk plain.zarr 1 --method sampled",
    *(
        query.format(store) + option
        for store in ("plain.zarr", "weighted.zarr", "sides.zarr --side a")
        for query in _QUERIES
        for option in ("", " --normalize")
    ),
    *(f"join {name}.zarr --threshold 0.3 {option}" for name in ("plain", "weighted") for option in _JOINS),
    *(f"{command} {name}.zarr" for name in ("plain", "weighted", "words") for command in ("info", "verify")),
    *("topk words.zarr v1", "topk words.zarr V1", "topk words.zarr --all -o out.csv"),
    "join words.zarr --threshold 0.3 -o out.jsonl",
    "all-pairs plain.zarr -o matrix.zarr",
    "convert numbers.txt damped.zarr --damp-hubs",
    "update plain.zarr --remove-vertices some.txt --add numbers.txt",
    "update weighted.zarr --remove-vertices some.txt --add weights.csv",
    "update words.zarr --remove words.csv --add words.csv",
    "export weighted.zarr -o out.tsv",
]
"""A combination that a command refuses compiles nothing, and does no harm here."""


def write_inputs(folder: Path) -> None:
    """A graph with a hub, and with enough edges for the kernels that a real one needs."""
    random = np.random.default_rng(0)
    sources = (random.random(6000) ** 6 * 1500).astype(int)
    edges = np.column_stack([sources, random.integers(1500, size=len(sources))]).tolist()
    (folder / "numbers.txt").write_text("# a comment\n" + "".join(f"{u}\t{v}\n" for u, v in edges))
    (folder / "words.csv").write_text("source,target\n" + "".join(f"v{u},v{v}\n" for u, v in edges))
    rows = "".join(f"{u},{v},{(u + v) % 5 + 0.5}\n" for u, v in edges)
    (folder / "weights.csv").write_text("source,target,weight\n" + rows)
    (folder / "quoted.csv").write_text('source,target\n"a, b","c ""d"""\n"c\ne", f\n' + '"a",b\n' * 100_000)
    (folder / "kinds.csv").write_text("user,film\nann,Alien\n")
    (folder / "floats.txt").write_text("1.0 2.0\n")
    (folder / "valued.txt").write_text("a b:2 c:1\n")
    (folder / "lists.adjlist").write_text("a b c\nb c\n")
    (folder / "some.txt").write_text("1\n2\n3\n")


def run_commands(folder: Path, commands: list[str]) -> list[int]:
    """Their exit statuses."""
    with (
        contextlib.chdir(folder),
        open(os.devnull, "w") as nowhere,
        contextlib.redirect_stdout(nowhere),
        contextlib.redirect_stderr(nowhere),
    ):
        return [run_command(command.split()) for command in commands]


def _members() -> Iterator[tuple[str, Any]]:
    """Every global of the package, by its name in the list, where it is defined and not only imported."""
    for found in pkgutil.walk_packages(oocsimrank.__path__, "oocsimrank."):
        if not found.name.endswith("__main__"):
            module = importlib.import_module(found.name)
            for name in re.findall(r"^(?:def )?(\w+)(?: =|: |\()", inspect.getsource(module), re.MULTILINE):
                yield f"{found.name.removeprefix('oocsimrank.')}:{name}", getattr(module, name, None)


def kernels() -> dict[str, Any]:
    cache = kernel_cache.KernelCache
    return {name: value for name, value in _members() if isinstance(getattr(value, "_cache", None), cache)}


def _name_of(definition: Any) -> str:
    return f"{definition.__module__.removeprefix('oocsimrank.')}:{definition.__name__}"


def _text_of(kind: Any, records: dict[Any, str]) -> Any:
    """The inverse of `kernel_list.parse_type`. A type that it cannot name is a KeyError."""
    if isinstance(kind, types.BaseTuple):
        name = _name_of(kind.instance_class) if isinstance(kind, types.BaseNamedTuple) else "tuple"
        return [name, *(_text_of(item, records) for item in kind)]
    if isinstance(kind, types.Array):
        return (
            f"{_text_of(kind.dtype, records)}[{kind.ndim}{kind.layout}{'' if kind.mutable else ' readonly'}]"
        )
    return str(kind) if getattr(types, str(kind), None) == kind else records[kind]


def _cached_signatures(kernel: Any) -> Iterator[tuple[Any, ...]]:
    """Those that the kernel, as its code is now, has been compiled for."""
    for folder in kernel_cache.cache_folders():
        for file in folder.glob(f"{kernel.__module__}.{kernel.__name__}-*.nbc"):
            with contextlib.suppress(Exception):  # left by other code
                signature = kernel_cache.read_saved(file).signature
                if kernel._cache.file_name(signature, kernel.targetctx) == file.name:
                    yield signature.args


def _first_run(folder: Path) -> list[tuple[str, Any]]:
    """The kernels and signatures that it asks for, in order."""
    asked, load = [], kernel_cache.KernelCache.load_overload

    def record(cache: Any, signature: Any, context: Any) -> Any:
        asked.append((_name_of(cache._function), signature))
        return load(cache, signature, context)

    kernel_cache.KernelCache.load_overload = record  # type: ignore[method-assign, assignment]
    if any(run_commands(folder, FIRST_RUN)):
        sys.exit("a command of the first run failed")
    kernel_cache.KernelCache.load_overload = load  # type: ignore[method-assign]
    return asked


def _is_same_call(one: Entry, other: Entry) -> bool:
    """By their types, since a dtype may have a name in more than one module."""
    kinds = (list(map(kernel_list.parse_type, entry.arguments or [])) for entry in (one, other))
    return one.name == other.name and next(kinds) == next(kinds)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        first = _first_run(Path(name))
        run_commands(Path(name), OTHER_COMMANDS)
    known = kernels()
    dtypes = [(name, value) for name, value in _members() if isinstance(value, np.dtype) and value.names]
    records = {numba.from_dtype(dtype): name for name, dtype in dtypes}

    def entries_for(name: str, signatures: Any, in_first_run: bool) -> Iterator[Entry]:
        for signature in signatures:
            with contextlib.suppress(KeyError):  # such as a literal, in a call from another kernel
                yield Entry(name, [_text_of(kind, records) for kind in signature], in_first_run)

    entries: list[Entry] = []
    for name, signature in first:
        if name in known:
            entries += entries_for(name, [signature], True)
        elif name == _FETCH:
            entries.append(Entry(_FETCH_COMPILER, None, True))
    earlier = kernel_list.read_entries()
    for name, kernel in sorted(known.items()):
        found = sorted(entries_for(name, _cached_signatures(kernel), False), key=repr)
        # What the tests last showed of a kernel is kept while it still compiles.
        found += [entry._replace(in_first_run=False) for entry in earlier if entry.name == name]
        for entry in found:
            if entry.compile() and not any(_is_same_call(entry, listed) for listed in entries):
                entries.append(entry)
    kernel_list.write_entries(entries)
    print(f"wrote {len(entries)} entries to {kernel_list.LIST_FILE}")
    if unseen := known.keys() - {entry.name for entry in entries}:
        sys.exit(f"not seen in any call, so run the tests first: {', '.join(sorted(unseen))}")


if __name__ == "__main__":
    main()
