"""The options that several commands share, and how their values are parsed."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers import FORMATS
from oocsimrank.runtime.sizes import parse_size

Parser = argparse.ArgumentParser

_LITERAL = "\0"
"""No real argument can hold this character."""
_COLUMN_EXAMPLES = {
    1: "one column, such as `name` or `2`",
    2: "two columns, such as `from,to` or `1,3`",
    3: "three, with the weight",
}


def with_literals_marked(argv: Sequence[str]) -> list[str]:
    """What follows `--` is never an option. Intermixed parsing can lose the `--`, but not a mark on each."""
    words = list(argv)
    end = words.index("--") if "--" in words else len(words)
    return words[:end] + [_LITERAL + word for word in words[end + 1 :]]


def literal(word: str) -> str:
    return word.removeprefix(_LITERAL)


def add_store(command: Parser, help: str = "a store made by `convert`") -> None:
    command.add_argument("store", type=lambda word: Path(literal(word)), metavar="STORE", help=help)


def add_min_score(command: Parser) -> None:
    command.add_argument("--min-score", type=float, default=0.0, metavar="S", help="leave out lower scores")


def add_query_options(command: Parser, more_formats: str = "", may_be_plain: bool = True) -> None:
    add = command.add_argument
    add("--side", metavar="NAME", help="the side of a bipartite store that the labels are on")
    meaning = "give scores that do not favour low degrees; it needs `index --normalize`"
    add("--normalize", action="store_true", help=meaning if may_be_plain else argparse.SUPPRESS)
    add("--error", type=float, metavar="E", help="how far a score may be off (default: the index's error)")
    formats = f"write to a .tsv, .csv, .jsonl or .parquet file{more_formats}"
    add("-o", "--output", type=Path, metavar="FILE", help=formats)


def add_filters(command: Parser) -> None:
    add = command.add_argument_group("which targets to rank").add_argument
    add("--among", metavar="FILE", help="only the labels in this file, one on each line")
    add("--exclude", metavar="FILE", help="none of the labels in this file")
    add("--exclude-linked", action="store_true", help="none with an edge to or from the source")
    add("--min-degree", type=int, default=0, metavar="N", help="only those with at least N in-links")
    add_unknown(command)


def add_unknown(command: Parser) -> None:
    command.add_argument(
        "--unknown",
        choices=("error", "skip"),
        default="error",
        help="what to do with a listed label that is not in the graph (default: %(default)s)",
    )


def add_convert(command: Parser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        type=literal,
        metavar="INPUT",
        help="files, folders of parts, or - for standard input",
    )
    add_store(command, "the store to make")
    add = command.add_argument
    add("--undirected", action="store_true", help="add the opposite of every edge")
    add("--reverse", action="store_true", help="read `u v` as an edge from v to u")
    either = argparse.BooleanOptionalAction
    add("--weighted", action=either, help="use ratings, counts or values (default: only a named `weight`)")
    add("--count-rows", action="store_true", help="an edge weighs as many as the rows that name it")
    add("--min-weight", type=float, metavar="W", help="leave out rows whose weight is below W or empty")
    add("--damp-hubs", action="store_true", help="let a shared hub count for less than a shared rarity")
    add("--bipartite", action=either, help="the two ends are two kinds of thing (default: by the header)")
    add("--sides", type=sides, metavar="A,B", help="name the two kinds (default: the columns' names)")
    add(
        "--compression",
        choices=("zstd", "none"),
        default="zstd",
        help="`none` makes a larger store, which is memory-mapped (default: %(default)s)",
    )
    add("--force", action="store_true", help="replace an existing store, once the new one is complete")
    add_reading(command, "how to read the input", "SRC,DST[,WEIGHT]", (2, 3))


def add_reading(command: Parser, title: str, columns: str, column_counts: tuple[int, ...]) -> None:
    add = command.add_argument_group(title).add_argument
    add("--format", choices=FORMATS, metavar="NAME", help=f"{', '.join(FORMATS)} (default: by content)")
    parse = functools.partial(_columns, column_counts)
    add("--columns", type=parse, metavar=columns, help="the columns to read, by name or by number from 1")
    add("--table", metavar="NAME", help="the file inside a zip or tar archive, or the sheet of a workbook")
    add("--delimiter", help="the field separator (default: detected)")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row names the columns")
    add("--encoding", help="the text encoding (default: UTF-8, or what a byte-order mark says)")
    add("--skip-lines", type=int, default=0, metavar="N", help="ignore the first N lines of each file")
    add(
        "--comment",
        metavar="CHARS",
        help="the characters that start a comment line, or `none` (default: detected)",
    )
    add("--quote", metavar="CHAR", help="the character that encloses a field, or `none` (default: detected)")


def add_scheduler(command: Parser) -> None:
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_resources(command: Parser) -> None:
    add = command.add_argument_group("resources").add_argument
    add(
        "--memory",
        type=size,
        metavar="SIZE",
        help="the most this process may hold, such as 2GiB (default: half of what is available)",
    )
    add("--threads", type=int, metavar="N", help="how many threads to use (default: all cores)")
    add("--tmp-dir", type=Path, metavar="DIR", help="where temporary files go (default: beside the store)")
    add("--quiet", action="store_true", help="print only warnings and errors")


def size(text: str) -> int:
    try:
        return parse_size(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def sides(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(","))
    if len(names) != 2 or not all(names):
        raise argparse.ArgumentTypeError(f"{text!r} is not two names, such as `user,film`")
    return names


def _columns(counts: tuple[int, ...], text: str) -> tuple[str | int, ...]:
    names = [name.strip() for name in text.split(",")]
    if len(names) not in counts or not all(names):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not {', or '.join(_COLUMN_EXAMPLES[n] for n in counts)}"
        )
    return tuple(int(name) if name.isdecimal() else name for name in names)
