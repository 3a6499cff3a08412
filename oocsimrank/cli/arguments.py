"""The commands and their options. It imports nothing heavy, so `--help` is quick."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import oocsimrank
from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers import FORMATS
from oocsimrank.runtime.sizes import parse_size
from oocsimrank.simrank.join.settings import MODES, VERIFIERS, JoinSettings
from oocsimrank.simrank.settings import PAIR_METHODS, TOPK_METHODS, IndexSettings

Parser = argparse.ArgumentParser

_LITERAL = "\0"
"""No real argument can hold this character."""

_OVERVIEW = """\
example:
  oocsimrank convert edges.txt.gz web.zarr
  oocsimrank index web.zarr --memory 2GiB
  oocsimrank topk web.zarr 271 -k 20

`oocsimrank COMMAND --help` describes a command."""


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="oocsimrank",
        description="SimRank for graphs of any size, inside a memory budget.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"oocsimrank {oocsimrank.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_options, summary, example) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  oocsimrank {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        add_options(command)
        _add_resources(command)
    if argv and argv[0] in _COMMANDS:  # lets options stand between the positional arguments
        given = argparse.Namespace(command=argv[0])
        return commands.choices[argv[0]].parse_intermixed_args(_with_literals_marked(argv[1:]), given)
    return parser.parse_args(argv)


def _with_literals_marked(argv: Sequence[str]) -> list[str]:
    """What follows `--` is never an option. Intermixed parsing can lose the `--`, but not a mark on each."""
    words = list(argv)
    end = words.index("--") if "--" in words else len(words)
    return words[:end] + [_LITERAL + word for word in words[end + 1 :]]


def _literal(word: str) -> str:
    return word.removeprefix(_LITERAL)


def _convert(command: Parser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        type=_literal,
        metavar="INPUT",
        help="files, folders of parts, or - for standard input",
    )
    _add_store(command, "the store to make")
    add = command.add_argument
    add("--undirected", action="store_true", help="add the opposite of every edge")
    add("--reverse", action="store_true", help="read `u v` as an edge from v to u")
    add("--format", choices=FORMATS, metavar="NAME", help=f"{', '.join(FORMATS)} (default: by content)")
    add("--columns", type=_columns, metavar="SRC,DST", help="the two ends: names, or numbers from 1")
    add("--delimiter", help="the field separator (default: detected)")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row names the columns")
    add("--encoding", help="the text encoding (default: UTF-8, or what a byte-order mark says)")
    add("--skip-lines", type=int, default=0, metavar="N", help="ignore the first N lines of each file")
    add(
        "--compression",
        choices=("zstd", "none"),
        default="zstd",
        help="`none` is larger, and is memory-mapped",
    )
    add("--force", action="store_true", help="replace an existing store, once the new one is complete")


def _index(command: Parser) -> None:
    _add_store(command)
    add = command.add_argument
    add(
        "--decay",
        type=float,
        default=IndexSettings.decay,
        metavar="C",
        help="up to 0.9 (default: %(default)s)",
    )
    add(
        "--error",
        type=float,
        default=IndexSettings.error,
        metavar="E",
        help="of any score (default: %(default)s)",
    )
    add("--seed", type=int, default=IndexSettings.seed, help="(default: %(default)s)")
    add("--samples", type=int, metavar="R", help="walkers a vertex, instead of what --error needs")
    add("--passes", type=int, metavar="L", help="stop after this many passes")
    add("--steps", type=int, metavar="T", help="steps a walk, instead of what --error needs")
    add("--topk", action="store_true", help="also build the index that `topk --method sampled` needs")
    add("--force", action="store_true", help="replace a finished index that has other settings")
    _add_scheduler(command)


def _pair(command: Parser) -> None:
    _add_store(command)
    command.add_argument("vertices", nargs="*", type=_literal, metavar="U V", help="two labels")
    command.add_argument(
        "--from", dest="file", metavar="FILE", help="many pairs, as an edge list; - for standard input"
    )
    command.add_argument("--method", choices=PAIR_METHODS, default="series", help="`meeting` needs no index")
    command.add_argument(
        "--decay", type=float, metavar="C", help="for `meeting` (default: the index's, or 0.6)"
    )
    _add_query_options(command)


def _source(command: Parser) -> None:
    _add_store(command)
    command.add_argument("vertex", type=_literal, metavar="U", help="a label")
    _add_min_score(command)
    _add_query_options(command)


def _topk(command: Parser) -> None:
    _add_store(command)
    command.add_argument("vertices", nargs="*", type=_literal, metavar="U", help="labels")
    command.add_argument("-k", type=int, default=20, help="how many for each (default: %(default)s)")
    command.add_argument(
        "--from", dest="file", metavar="FILE", help="labels, one a line; - for standard input"
    )
    command.add_argument("--all", action="store_true", help="for every vertex")
    command.add_argument(
        "--method", choices=TOPK_METHODS, default="push", help="`sampled` needs `index --topk`"
    )
    _add_query_options(command)
    _add_scheduler(command)


def _all_pairs(command: Parser) -> None:
    _add_store(command)
    _add_min_score(command)
    _add_query_options(command, ", or .zarr for the dense matrix")
    _add_scheduler(command)


def _join(command: Parser) -> None:
    _add_store(command)
    add, defaults = command.add_argument, JoinSettings
    add("--threshold", type=float, required=True, metavar="T", help="the least score; ties are included")
    add("--count", action="store_true", help="print only how many pairs there are")
    add("--mode", choices=MODES, default=defaults.mode, help="`lower` has no false pair, `upper` misses none")
    add(
        "--gamma",
        type=float,
        default=defaults.gamma,
        help="from 0 to below 1: filter harder, verify fewer pairs",
    )
    add(
        "--beta",
        type=float,
        help="keep a new residual a with probability beta * a: less disk, some pairs missed",
    )
    add(
        "--verify",
        choices=VERIFIERS,
        default=defaults.verify,
        help="how the pairs between the bounds are decided",
    )
    add(
        "--failure-probability",
        type=float,
        default=defaults.failure_probability,
        metavar="P",
        help="of one verdict (default: %(default)s)",
    )
    add(
        "--max-samples",
        type=int,
        default=defaults.max_samples,
        metavar="R",
        help="for one verdict (default: %(default)s)",
    )
    add("--max-disk", type=_size, metavar="SIZE", help="stop, resumably, rather than spill more than this")
    add(
        "--decay", type=float, metavar="C", help="for a count without an index (default: the index's, or 0.6)"
    )
    add("--plot", type=Path, metavar="FILE", help="draw the number of pairs against the score")
    _add_query_options(command)
    _add_scheduler(command)


def _report(command: Parser) -> None:
    _add_store(command)
    command.add_argument("--json", action="store_true", help="print JSON")


def _add_store(command: Parser, help: str = "a store made by `convert`") -> None:
    command.add_argument("store", type=lambda word: Path(_literal(word)), metavar="STORE", help=help)


def _add_min_score(command: Parser) -> None:
    command.add_argument("--min-score", type=float, default=0.0, metavar="S", help="leave out lower scores")


def _add_query_options(command: Parser, more_formats: str = "") -> None:
    command.add_argument("--error", type=float, metavar="E", help="of any score (default: the index's)")
    formats = f"write to a .tsv, .csv, .jsonl or .parquet file{more_formats}"
    command.add_argument("-o", "--output", type=Path, metavar="FILE", help=formats)


def _add_scheduler(command: Parser) -> None:
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_resources(command: Parser) -> None:
    add = command.add_argument_group("resources").add_argument
    add(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="the most this process may use (default: half of what is free)",
    )
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("--tmp-dir", type=Path, metavar="DIR", help="where to spill (default: beside the store)")
    add("--quiet", action="store_true", help="print no progress and no notices")


def _size(text: str) -> int:
    try:
        return parse_size(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _columns(text: str) -> tuple[Any, ...]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or not all(names):
        raise argparse.ArgumentTypeError(f"{text!r} is not two columns, such as `from,to` or `1,3`")
    return tuple(int(name) if name.isdecimal() else name for name in names)


_COMMANDS = {
    "convert": (_convert, "turn edge lists into a store", "edges.txt.gz web.zarr --memory 2GiB"),
    "index": (_index, "build the index that queries need", "web.zarr --decay 0.6 --error 0.005"),
    "pair": (_pair, "score one pair of vertices, or many", "web.zarr 3 7"),
    "source": (_source, "list the scores from one vertex, highest first", "web.zarr 3 --min-score 0.01"),
    "topk": (_topk, "list the vertices most similar to each one given", "web.zarr 3 7 -k 10"),
    "all-pairs": (_all_pairs, "score every pair", "web.zarr --min-score 0.05 -o pairs.parquet"),
    "join": (_join, "list every pair at or above a threshold", "web.zarr --threshold 0.2 -o similar.tsv"),
    "info": (_report, "show a store's sizes, its index and the memory it needs", "web.zarr --json"),
    "verify": (_report, "check a store for damage, and measure its index's error", "web.zarr"),
}
