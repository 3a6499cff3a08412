"""One function a command. Each imports only what it needs, since start-up is most of a short query."""

import contextlib
import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import asdict, fields, replace
from typing import Any

from oocsimrank.cli import reports
from oocsimrank.errors import UsageError
from oocsimrank.runtime.budget import Budget, least_memory
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.progress import Progress
from oocsimrank.store.layout import Store


def convert(arguments: Namespace) -> None:
    from oocsimrank.ingest import pipeline
    from oocsimrank.ingest.source import ReadOptions

    pipeline.convert(
        arguments.inputs,
        arguments.store,
        _settings(ReadOptions, arguments),
        reverse=arguments.reverse,
        compression=arguments.compression,
        force=arguments.force,
        budget=Budget.plan(arguments.memory, arguments.threads),
        tmp_dir=arguments.tmp_dir,
        progress=Progress(not arguments.quiet),
    )


def index(arguments: Namespace) -> None:
    from oocsimrank.simrank.index.build import build_index
    from oocsimrank.simrank.settings import IndexSettings

    settings = _settings(IndexSettings, arguments)
    with _opened(arguments) as (store, runner):
        build_index(store, settings, arguments.topk, arguments.force, runner)


def pair(arguments: Namespace) -> None:
    from oocsimrank.cli.query_files import read_pairs

    if len(arguments.vertices) != (0 if arguments.file else 2):
        raise UsageError("give either two vertices or --from FILE")

    def results(queries: Any) -> Iterator[Any]:
        given = (
            read_pairs(arguments.file)
            if arguments.file
            else [(arguments.vertices[:1], arguments.vertices[1:])]
        )
        for firsts, seconds in given:
            ends = queries.labels.find(firsts), queries.labels.find(seconds)
            yield queries.pairs(*ends, arguments.method, arguments.error, arguments.decay)

    _answer(arguments, results)


def source(arguments: Namespace) -> None:
    def results(queries: Any) -> Iterator[Any]:
        return queries.row(
            int(queries.labels.find([arguments.vertex])[0]), arguments.min_score, arguments.error
        )

    _answer(arguments, results)


def topk(arguments: Namespace) -> None:
    from oocsimrank.cli.query_files import read_vertices

    if [bool(arguments.vertices), bool(arguments.file), arguments.all].count(True) != 1:
        raise UsageError("give exactly one of: vertices, --from FILE, --all")
    if arguments.all:
        from oocsimrank.simrank.bulk.every_source import TopKOfAll

        return _write_every_source(arguments, _settings(TopKOfAll, arguments))
    if arguments.scheduler:
        raise UsageError("--scheduler goes with --all; other top-k queries run here")

    def results(queries: Any) -> Iterator[Any]:
        for given in read_vertices(arguments.file) if arguments.file else [arguments.vertices]:
            yield from queries.top_k_of_each(
                queries.labels.find(given), arguments.k, arguments.method, arguments.error
            )

    _answer(arguments, results)


def all_pairs(arguments: Namespace) -> None:
    from oocsimrank.simrank.bulk.every_source import AllPairs

    if not arguments.output or arguments.output.suffix.lower() != ".zarr":
        return _write_every_source(arguments, _settings(AllPairs, arguments))
    from oocsimrank.simrank.bulk.dense_matrix import write_dense_matrix

    with _opened(arguments) as (store, runner):
        write_dense_matrix(store, arguments.output.resolve(), arguments.min_score, arguments.error, runner)


def join(arguments: Namespace) -> None:
    from oocsimrank.cli.output import Output
    from oocsimrank.cli.plot import ScorePlot
    from oocsimrank.simrank.join import job
    from oocsimrank.simrank.join.settings import JoinSettings
    from oocsimrank.store.labels import Labels

    settings = _settings(JoinSettings, arguments)
    if arguments.count and arguments.output:
        raise UsageError("--count prints a number and writes no pairs: leave out -o, or --count")
    plot = ScorePlot(arguments.plot, settings.threshold) if arguments.plot else None
    output = Output(arguments.output)
    with _opened(arguments) as (store, runner):
        if arguments.count and not plot:
            return print(job.count(store, settings, runner))
        receipt = _receipt(store, replace(settings, max_disk=None))
        if not plot and output.is_finished(receipt, runner.progress):
            return
        labels = Labels(store, runner.budget)
        with job.results_of(store, settings, runner) as results:
            results = plot.counting(results) if plot else results
            if arguments.count:
                print(sum(map(len, results)))
            else:
                output.write(results, labels, runner.progress, receipt)
            if plot:
                plot.draw()


def info(arguments: Namespace) -> None:
    from oocsimrank.simrank.description import describe

    store = Store.open(arguments.store)
    # `info` is how one learns the least budget, so it is never refused for want of memory.
    memory = max(arguments.memory or Budget.default_total(), least_memory(store.vertices))
    facts = describe(store, Budget.plan(memory, arguments.threads, store.vertices))
    print(json.dumps(facts, indent=2) if arguments.json else reports.info_text(facts))


def verify(arguments: Namespace) -> None:
    from oocsimrank.simrank import verification

    with _opened(arguments) as (store, runner):
        report = verification.verify(store, runner)
    print(json.dumps(report, indent=2) if arguments.json else reports.verify_text(report))


def _settings(kind: Any, arguments: Namespace) -> Any:
    """A dataclass whose fields are named as the options are."""
    given = vars(arguments)
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})


@contextlib.contextmanager
def _opened(arguments: Namespace) -> Iterator[tuple[Store, Runner]]:
    store = Store.open(arguments.store)
    runner = Runner.plan(
        store.vertices, arguments.memory, arguments.threads, arguments.tmp_dir, not arguments.quiet
    )
    if not getattr(arguments, "scheduler", None):
        yield store, runner
        return
    from oocsimrank.runtime.parallel.cluster import connect, on_cluster

    with connect(arguments.scheduler) as client:
        yield store, on_cluster(runner, client)


def _answer(arguments: Namespace, results: Callable[[Any], Iterator[Any]]) -> None:
    from oocsimrank.cli.output import Output
    from oocsimrank.simrank.queries import Queries

    output = Output(arguments.output)
    with _opened(arguments) as (store, runner):
        queries = Queries(store.path, replace(runner, budget=runner.budget.without(output.memory)))
        output.write(results(queries), queries.labels, runner.progress)


def _write_every_source(arguments: Namespace, wanted: Any) -> None:
    from oocsimrank.cli.output import Output
    from oocsimrank.simrank.bulk.every_source import results_of
    from oocsimrank.store.labels import Labels

    output = Output(arguments.output)
    with _opened(arguments) as (store, runner):
        receipt = _receipt(store, wanted)
        if output.is_finished(receipt, runner.progress):
            return
        labels = Labels(store, runner.budget)
        with results_of(store, wanted, runner, output.folder, output.line_bytes(labels)) as results:
            output.write(results, labels, runner.progress, receipt)


def _receipt(store: Store, wanted: Any) -> str:
    from oocsimrank.store.checkpoint import query_identity
    from oocsimrank.store.checksummed import digest

    return digest(query_identity(store, asdict(wanted)))
