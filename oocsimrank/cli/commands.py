"""One function a command, each a call of the public face with the options as its keywords.

Where a Python method would hold a whole result or a whole list of labels in memory, the command writes the
table that the method is built on instead.
"""

import contextlib
import inspect
import json
import signal
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import oocsimrank
from oocsimrank import Graph, Side
from oocsimrank.api import long_tables, short_tables
from oocsimrank.api.long_jobs import join_settings
from oocsimrank.cli import label_files, reports
from oocsimrank.errors import UsageError
from oocsimrank.output.destination import write_table, writer_memory
from oocsimrank.output.table import Table

_Result = TypeVar("_Result")


def convert(arguments: Namespace) -> None:
    _call(oocsimrank.convert, arguments, arguments.inputs)


def index(arguments: Namespace) -> None:
    with _opened(arguments) as graph:
        _call(graph.build_index, arguments)


def update(arguments: Namespace) -> None:
    with _opened(arguments) as graph:
        report = _call(graph.update, arguments)
    if arguments.json:
        print(json.dumps(report, indent=2))


def export(arguments: Namespace) -> None:
    with _opened(arguments) as graph:
        graph.edges().write(arguments.output or "-")


def names(arguments: Namespace) -> None:
    with _opened(arguments) as graph:
        _call(graph.set_names, arguments)


def pair(arguments: Namespace) -> None:
    if len(arguments.vertices) != (0 if arguments.file else 2):
        raise UsageError("give either two vertices or --from FILE")
    ends = label_files.pairs(arguments)
    with _asked(arguments) as view:
        _write(arguments, _call(short_tables.pair_table, arguments, view, ends))


def source(arguments: Namespace) -> None:
    filters = label_files.filters(arguments)
    with _asked(arguments) as view:
        _write(arguments, _call(short_tables.source_table, arguments, view, arguments.vertex, filters))


def topk(arguments: Namespace) -> None:
    if arguments.together and arguments.all:
        raise UsageError("--together leaves its sources out, so with --all nothing is left: name the sources")
    if arguments.weights_column and not (arguments.together and arguments.file):
        raise UsageError(
            "--weights-column weighs the sources of one ranking: pass --together and --from FILE"
        )
    _rank(arguments, short_tables.topk_table, long_tables.topk_all_table)


def recommend(arguments: Namespace) -> None:
    _rank(arguments, short_tables.recommend_table, long_tables.recommend_all_table)


def _rank(arguments: Namespace, of_some: Callable[..., Table], of_all: Callable[..., Table]) -> None:
    if [bool(arguments.vertices), bool(arguments.file), arguments.all].count(True) != 1:
        raise UsageError("give exactly one of: vertices, --from FILE, --all")
    if arguments.scheduler and not arguments.all:
        raise UsageError("--scheduler goes with --all; other top-k queries run here")
    filters = label_files.filters(arguments)
    with _asked(arguments) as view:
        if arguments.all:
            table = _call(of_all, arguments, view._long_job(arguments.client), filters)
        else:
            table = _call(of_some, arguments, view, label_files.sources(arguments), filters)
        _write(arguments, table)


def explain(arguments: Namespace) -> None:
    with _asked(arguments) as view:
        _write(arguments, _call(short_tables.explain_table, arguments, view))


def all_pairs(arguments: Namespace) -> None:
    is_dense = arguments.output and arguments.output.suffix.lower() == ".zarr"
    with _asked(arguments) as view:
        if is_dense:
            _call(view.write_matrix, arguments, arguments.output)
        else:
            _call(view.all_pairs, arguments).write(arguments.output or "-")


def join(arguments: Namespace) -> None:
    settings = join_settings(vars(arguments))
    if arguments.count and arguments.output:
        raise UsageError("--count prints a number and writes no pairs: leave out -o, or --count")
    if arguments.groups and (arguments.count or arguments.plot):
        raise UsageError("--groups lists no pairs, so it goes with neither --count nor --plot")
    if arguments.json and not arguments.estimate:
        raise UsageError("--json goes with --estimate; for the pairs, pass -o NAME.jsonl")
    with _asked(arguments) as view:
        if arguments.estimate:
            counts = arguments.count and not arguments.plot
            output = "count" if counts else "groups" if arguments.groups else "pairs"
            _show(arguments, _call(view.estimate_join, arguments, output=output), reports.estimate_text)
        elif arguments.groups:
            _write(arguments, long_tables.join_table(view._long_job(arguments.client), settings, groups=True))
        elif arguments.plot:
            _join_and_plot(arguments, view)
        elif arguments.count:
            print(_call(view.count_join, arguments))
        else:
            _call(view.join, arguments).write(arguments.output or "-")


def info(arguments: Namespace) -> None:
    _show(arguments, _call(Graph, arguments).info(), reports.info_text)


def verify(arguments: Namespace) -> None:
    with _opened(arguments) as graph:
        _show(arguments, graph.verify(), reports.verify_text)


def serve(arguments: Namespace) -> None:
    from oocsimrank.server import serving

    signal.set_wakeup_fd(-1)  # the server stops by itself, and the watchdog would cut its last answers short
    _call(serving.serve, arguments)


def compile(arguments: Namespace) -> None:
    from oocsimrank.compilation import compile_kernels

    _call(compile_kernels, arguments)


def _call(function: Callable[..., _Result], arguments: Namespace, *given: Any, **more: Any) -> _Result:
    """Pass each option as the keyword of its name. An option that was left out gets the keyword's default."""
    options = {**vars(arguments), "progress": not arguments.quiet, **more}
    keywords = {
        name: options[name]
        for name, parameter in list(inspect.signature(function).parameters.items())[len(given) :]
        if name in options and (options[name] is not None or parameter.default is parameter.empty)
    }
    return function(*given, **keywords)


@contextlib.contextmanager
def _opened(arguments: Namespace) -> Iterator[Graph]:
    """It also sets `arguments.client`, to a client of --scheduler or to None."""
    with _call(oocsimrank.open, arguments) as graph, contextlib.ExitStack() as stack:
        arguments.client = None
        if getattr(arguments, "scheduler", None):
            from oocsimrank.runtime.parallel.cluster import connect

            arguments.client = stack.enter_context(connect(arguments.scheduler))
        yield graph


@contextlib.contextmanager
def _asked(arguments: Namespace) -> Iterator[Graph | Side]:
    with _opened(arguments) as graph:
        graph._session.writer_memory = writer_memory(arguments.output)
        yield graph if arguments.side is None else graph.side(arguments.side)


def _write(arguments: Namespace, table: Table) -> None:
    write_table(table, arguments.output)


def _show(arguments: Namespace, report: Mapping[str, Any], as_text: Callable[[Any], str]) -> None:
    print(json.dumps(report, indent=2) if arguments.json else as_text(report))


def _join_and_plot(arguments: Namespace, view: Graph | Side) -> None:
    from oocsimrank.cli.plot import ScorePlot

    plot = ScorePlot(arguments.plot, arguments.threshold)
    table = plot.watching(_call(view.join, arguments)._table)
    if arguments.count:
        with table.open_rows(None) as batches:
            print(sum(map(len, batches)))
    else:
        _write(arguments, table)
