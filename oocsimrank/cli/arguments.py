"""The commands and their own options. It imports nothing heavy, so `--help` is quick."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import oocsimrank
from oocsimrank.cli import options
from oocsimrank.cli.options import Parser, literal
from oocsimrank.simrank.join.settings import MODES, VERIFIERS, JoinSettings
from oocsimrank.simrank.settings import PAIR_METHODS, TOPK_METHODS, IndexSettings

_OVERVIEW = """\
example:
  oocsimrank convert edges.txt.gz web.zarr
  oocsimrank index web.zarr --memory 2GiB
  oocsimrank topk web.zarr 271 -k 20

`oocsimrank COMMAND --help` describes a command."""


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="oocsimrank",
        description="SimRank for graphs with billions of edges, inside a memory budget.",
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
        options.add_resources(command)
    if argv and argv[0] in _COMMANDS:  # lets options stand between the positional arguments
        given = argparse.Namespace(command=argv[0])
        return commands.choices[argv[0]].parse_intermixed_args(options.with_literals_marked(argv[1:]), given)
    return parser.parse_args(argv)


def _index(command: Parser) -> None:
    options.add_store(command)
    add = command.add_argument
    add(
        "--decay",
        type=float,
        default=IndexSettings.decay,
        metavar="C",
        help="what a step back along the links is worth, from 0.01 to 0.9 (default: %(default)s)",
    )
    add(
        "--error",
        type=float,
        default=IndexSettings.error,
        metavar="E",
        help="how far a score may be from exact SimRank (default: %(default)s)",
    )
    add(
        "--seed",
        type=int,
        default=IndexSettings.seed,
        help="the same seed gives the same index (default: %(default)s)",
    )
    add("--samples", type=int, metavar="R", help="walkers for each vertex, instead of what --error needs")
    add("--passes", type=int, metavar="L", help="stop after this many passes")
    add("--steps", type=int, metavar="T", help="steps in each walk, instead of what --error needs")
    add("--topk", action="store_true", help="also build the index that `topk --method sampled` needs")
    add("--normalize", action="store_true", help="also prepare queries with --normalize")
    add(
        "--force", action="store_true", help="replace an index that has other settings, or mend a damaged one"
    )
    options.add_scheduler(command)


def _update(command: Parser) -> None:
    options.add_store(command)
    add, either = command.add_argument, argparse.BooleanOptionalAction
    add("--add", action="append", metavar="FILE", help="edges to add; one that exists adds its weight")
    add("--remove", action="append", metavar="FILE", help="edges to remove, before any are added")
    add(
        "--remove-vertices",
        action="append",
        type=Path,
        metavar="FILE",
        help="labels, one on each line, to remove with all their edges",
    )
    add("--side", metavar="NAME", help="the side of a bipartite store that those labels are on")
    add("--force", action="store_true", help="apply the files of the last update again")
    add("--json", action="store_true", help="print the report as JSON")
    add = command.add_argument_group("for a store from an earlier release, once").add_argument
    add("--undirected", action=either, help="whether `convert` had this option")
    add("--reverse", action=either, help="likewise")
    options.add_reading(command, "where a file is not written as the store's input was", "COLUMNS", (1, 2, 3))
    command.set_defaults(skip_lines=None)


def _names(command: Parser) -> None:
    options.add_store(command)
    add = command.add_argument
    add("names", type=literal, metavar="FILE", help="a table of labels and names; - for standard input")
    add("--side", metavar="NAME", help="the side of a bipartite store that the labels are on")
    add("--replace", action="store_true", help="first drop all the names that the store has")
    options.add_reading(command, "how to read the table", "LABEL,NAME", (2,))


def _export(command: Parser) -> None:
    options.add_store(command)
    formats = "write to a .tsv, .csv, .jsonl or .parquet file"
    command.add_argument("-o", "--output", type=Path, metavar="FILE", help=formats)


def _pair(command: Parser) -> None:
    options.add_store(command)
    command.add_argument("vertices", nargs="*", type=literal, metavar="U V", help="two labels")
    command.add_argument(
        "--from", dest="file", metavar="FILE", help="many pairs, as an edge list; - for standard input"
    )
    command.add_argument(
        "--method",
        choices=PAIR_METHODS,
        default="series",
        help="`meeting` needs no index (default: %(default)s)",
    )
    command.add_argument(
        "--decay",
        type=float,
        metavar="C",
        help="the decay for --method meeting (default: the index's, or 0.6)",
    )
    options.add_query_options(command)
    options.add_unknown(command)
    options.add_reading(command, "how to read --from", "SRC,DST", (2,))


def _source(command: Parser) -> None:
    options.add_store(command)
    command.add_argument("vertex", type=literal, metavar="U", help="the label of the source")
    options.add_min_score(command)
    options.add_query_options(command)
    options.add_filters(command)
    options.add_reading(command, "how to read --among and --exclude", "COLUMN", (1,))


def _add_sources(command: Parser) -> None:
    options.add_store(command)
    command.add_argument("vertices", nargs="*", type=literal, metavar="U", help="the labels of the sources")
    command.add_argument(
        "-k", type=int, default=20, help="how many to list for each source (default: %(default)s)"
    )
    command.add_argument(
        "--from",
        dest="file",
        metavar="FILE",
        help="read the sources from a file, one on each line; - for standard input",
    )
    command.add_argument("--all", action="store_true", help="take every vertex as a source")


def _recommend(command: Parser) -> None:
    _add_sources(command)
    options.add_query_options(command, ", or with --all to a sparse .npz", may_be_plain=False)
    options.add_scheduler(command)
    options.add_filters(command)
    options.add_reading(command, "how to read --from, --among and --exclude", "COLUMN", (1,))


def _topk(command: Parser) -> None:
    _add_sources(command)
    command.add_argument(
        "--together", action="store_true", help="make one ranking, by the mean score to all the sources"
    )
    command.add_argument(
        "--weights-column",
        nargs="?",
        const="2",
        metavar="COLUMN",
        help="weigh that mean by a column of --from: its name or number, or else the second",
    )
    command.add_argument(
        "--method",
        choices=TOPK_METHODS,
        default="push",
        help="`sampled` needs `index --topk` (default: %(default)s)",
    )
    options.add_query_options(command, ", or with --all to a sparse .npz")
    options.add_scheduler(command)
    options.add_filters(command)
    options.add_reading(command, "how to read --from, --among and --exclude", "COLUMN", (1,))


def _explain(command: Parser) -> None:
    options.add_store(command)
    command.add_argument("u", type=literal, metavar="U", help="the label of one vertex")
    command.add_argument("v", type=literal, metavar="V", help="the label of the other")
    command.add_argument("-k", type=int, help="only this many of the largest shares (default: all)")
    options.add_query_options(command)


def _all_pairs(command: Parser) -> None:
    options.add_store(command)
    options.add_min_score(command)
    options.add_query_options(command, ", a sparse .npz, or a dense .zarr")
    options.add_scheduler(command)


def _join(command: Parser) -> None:
    options.add_store(command)
    add, defaults = command.add_argument, JoinSettings
    add("--threshold", type=float, required=True, metavar="T", help="the least score; ties are included")
    add("--count", action="store_true", help="print only how many pairs there are")
    add("--groups", action="store_true", help="list the connected components of the pairs")
    add("--estimate", action="store_true", help="forecast the pairs, time and disk, and run nothing")
    add("--json", action="store_true", help="print the estimate as JSON")
    add(
        "--mode",
        choices=MODES,
        default=defaults.mode,
        help="`lower` has no false pair, and `upper` misses none (default: %(default)s)",
    )
    add(
        "--gamma",
        type=float,
        default=defaults.gamma,
        help="from 0 to below 1; more makes the filter slower and leaves fewer pairs to score",
    )
    add(
        "--beta",
        type=float,
        help="follow a pair of lower bound a with probability BETA * a: less disk, but it may miss pairs",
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
        help="the chance that sampling misjudges a given pair (default: %(default)s)",
    )
    add(
        "--max-samples",
        type=int,
        metavar="R",
        help="the most samples for the verdict on one pair (default: as many as the error takes)",
    )
    add(
        "--max-disk",
        type=options.size,
        metavar="SIZE",
        help="stop rather than write more temporary files; a larger limit resumes",
    )
    add(
        "--decay",
        type=float,
        metavar="C",
        help="the decay for --count or --groups without an index (default: the index's, or 0.6)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the number of pairs against the score")
    options.add_query_options(command, ", or a sparse .npz")
    options.add_scheduler(command)


def _serve(command: Parser) -> None:
    options.add_store(command)
    command.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)"
    )
    command.add_argument("--port", type=int, default=8000, help="0 takes any free one (default: %(default)s)")


def _report(command: Parser) -> None:
    options.add_store(command)
    command.add_argument("--json", action="store_true", help="print JSON")


_COMMANDS = {
    "convert": (options.add_convert, "turn edge lists into a store", "edges.txt.gz web.zarr --memory 2GiB"),
    "index": (_index, "build the index that queries need", "web.zarr --decay 0.6 --error 0.005"),
    "update": (_update, "add and remove edges and vertices", "web.zarr --add new.txt --remove gone.txt"),
    "export": (_export, "list a store's edges, as `convert` reads them", "web.zarr -o edges.parquet"),
    "names": (_names, "keep a name for each label, for results to show", "films.zarr movies.csv --side film"),
    "pair": (_pair, "score one pair of vertices, or many", "web.zarr 3 7"),
    "source": (_source, "list the scores from one vertex, highest first", "web.zarr 3 --min-score 0.01"),
    "topk": (_topk, "list the vertices most similar to each one given", "web.zarr 3 7 -k 10"),
    "recommend": (_recommend, "list what is like a vertex's in-neighbours", "films.zarr 7 --side user -k 10"),
    "explain": (_explain, "list where the walks from two vertices meet", "web.zarr 3 7"),
    "all-pairs": (_all_pairs, "score every pair", "web.zarr --min-score 0.05 -o pairs.parquet"),
    "join": (_join, "list every pair at or above a threshold", "web.zarr --threshold 0.2 -o similar.tsv"),
    "info": (_report, "show a store's sizes, its index and the memory it needs", "web.zarr --json"),
    "verify": (_report, "check a store for damage, and measure its index's error", "web.zarr"),
    "serve": (_serve, "answer queries over HTTP, with a page to explore them", "web.zarr --port 8000"),
    "compile": (lambda command: None, "compile every kernel now, so that no later command waits", "--quiet"),
}
