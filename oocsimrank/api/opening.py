"""The two ways to a graph: making a store, and opening one."""

from typing import Any, Literal

from oocsimrank.api.graph import Graph
from oocsimrank.api.session import PathLike, check_path
from oocsimrank.ingest.readers import Format
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.wording import worded_errors


def convert(
    edges: Any,
    store: PathLike,
    *,
    undirected: bool = False,
    reverse: bool = False,
    weighted: bool | None = None,
    count_rows: bool = False,
    min_weight: float | None = None,
    damp_hubs: bool = False,
    bipartite: bool | None = None,
    sides: tuple[str, str] | None = None,
    format: Format | None = None,
    columns: tuple[str | int, str | int] | tuple[str | int, str | int, str | int] | None = None,
    table: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
    comment: str | None = None,
    quote: str | None = None,
    compression: Literal["zstd", "none"] = "zstd",
    force: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
    progress: bool = False,
) -> Graph:
    """Make a store and open it. A conversion from files resumes if interrupted.

    Parameters
    ----------
    edges
        A path or a list of paths, a list of pairs, an (m, 2) array, an iterator of such arrays, a data
        frame, a SciPy sparse matrix or a NetworkX graph.
    store
        The folder to make.
    undirected
        Add the opposite of every edge.
    reverse
        Read `u v` as an edge from v to u. Similarity comes from in-links.
    weighted
        By default, a column or a NetworkX attribute named `weight` is used, and so are a multigraph's
        parallel edges. True also takes a rating, a count or a matrix's values, and False takes none.
        Repeated edges add up.
    count_rows
        An edge weighs as many as the rows that name it.
    min_weight
        Leave out the rows whose weight is below this or empty. It does not imply `weighted`.
    damp_hubs
        Divide each edge's weight, or 1, by the square root of its source's number of out-links. A shared
        hub then counts for less than a shared rarity.
    bipartite
        The two columns are different kinds of thing, so user 1 and film 1 are two vertices. Links go both
        ways. By default, that is so where a header names two kinds and both are numbered.
    sides
        The names of the two kinds, which implies `bipartite`. The default is the columns' names, else
        `left` and `right`.
    format
        What the input is. The default is to tell by its content.
    columns
        The two ends, as names or as numbers from 1. A third is the weight, and implies `weighted`.
    table
        The file to read inside a zip or tar archive, or the sheet of a workbook, if there are several.
    delimiter, header, encoding, skip_lines
        For text: the field separator, whether the first row names the columns, the encoding, and the
        lines to pass over at the start of each file. What is not given is detected.
    comment, quote
        For text: the characters that start a comment line, and the one that encloses a field. `"none"`
        turns either off.
    compression
        `none` makes a larger store, which is memory-mapped.
    force
        Replace an existing store, once the new one is complete.
    memory, threads, tmp_dir, progress
        As for `open`.

    Returns
    -------
    Graph
        It has no index yet.

    Examples
    --------
    >>> likes = [("ann", "Alien"), ("ann", "Brazil"), ("bob", "Alien"), ("bob", "Brazil")]
    >>> likes += [("bob", "Casablanca"), ("cat", "Casablanca")]
    >>> graph = oocsimrank.convert(likes, "films.zarr", force=True)
    >>> graph.build_index()
    >>> graph.topk("Alien").vertices.tolist()
    ['Brazil', 'Casablanca']
    """
    from oocsimrank.ingest import pipeline
    from oocsimrank.ingest.source import ReadOptions

    options = ReadOptions(
        format=format,
        columns=columns,
        delimiter=delimiter,
        header=header,
        encoding=encoding,
        skip_lines=skip_lines,
        undirected=undirected,
        weighted=weighted,
        count_rows=count_rows,
        min_weight=min_weight,
        table=table,
        bipartite=bipartite,
        sides=sides,
        comment=comment,
        quote=quote,
    )
    folder = None if tmp_dir is None else check_path("tmp_dir", tmp_dir)
    runner = Runner.plan(0, memory, threads, folder, progress)
    with worded_errors():
        made = pipeline.convert(
            edges,
            check_path("store", store),
            options,
            reverse=reverse,
            damp_hubs=damp_hubs,
            compression=compression,
            force=force,
            budget=runner.budget,
            tmp_dir=runner.tmp_dir,
            progress=runner.progress,
        )
    return Graph(made.path, memory=memory, threads=threads, tmp_dir=tmp_dir, progress=progress)


def open(
    store: PathLike,
    *,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp_dir: PathLike | None = None,
    progress: bool = False,
) -> Graph:
    """Open a store.

    Parameters
    ----------
    store
        A folder that `convert` has made.
    memory
        The most that the graph adds to this process, as bytes or as text such as `"2GiB"`. The results that
        you keep are extra. The default is half of what is available.
    threads
        The default is all cores, or as many as the memory feeds.
    tmp_dir
        Where long jobs keep their work. The default is beside the store.
    progress
        Print progress and notices to standard error.

    Returns
    -------
    Graph

    Examples
    --------
    >>> with oocsimrank.open("films.zarr", memory="1GiB", threads=2) as graph:
    ...     graph.pair("Alien", "Casablanca")
    0.15
    """
    graph = Graph(store, memory=memory, threads=threads, tmp_dir=tmp_dir, progress=progress)
    _ = graph._session.runner  # too small a budget is refused now, not at the first query
    return graph
