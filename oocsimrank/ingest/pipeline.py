"""`convert`: any input to a store, within the budget, resumably.

Memory: the budget's working bytes, shared by the reader, the store's writers, and the labels and sorts.
Disk: the store, and scratch files of 3 to 9 bytes an edge for small integer labels, and 6 to 12 more
for a weight.
"""

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from oocsimrank.errors import InputError, ResourceError, StoreError, UsageError
from oocsimrank.ingest.collector import Context, TooLittleMemoryToResume
from oocsimrank.ingest.destination import INPUT_KEY, Destination
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.record import record_of
from oocsimrank.ingest.source import EdgeSource, ReadOptions
from oocsimrank.ingest.stages import LABELS, Stages, State
from oocsimrank.runtime import files
from oocsimrank.runtime.budget import MIN_WORKING_BYTES, Budget
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.sizes import MIB, format_size
from oocsimrank.runtime.wording import counted, worded
from oocsimrank.store.array_format import COMPRESSIONS
from oocsimrank.store.builder import WRITER_BYTES, StoreBuilder
from oocsimrank.store.checkpoint import Job, saved_job
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import FORMAT_VERSION, LabelSpace, Store

MIN_SORTING_BYTES = 16 * MIB  # with less, blocks are so small that Python's work for them dominates
_SCRATCH_VERSION = 2


def convert(
    inputs: Any,
    store: Path,
    options: ReadOptions,
    *,
    reverse: bool,
    compression: str,
    force: bool,
    budget: Budget,
    tmp_dir: Path | None,
    progress: Progress,
    damp_hubs: bool = False,
) -> Store:
    """Make a store of `inputs`, as `open_edges` takes them. Scratch files go beside it by default."""
    if compression not in COMPRESSIONS:
        raise UsageError(f"compression must be {' or '.join(COMPRESSIONS)}, not {compression!r}")
    destination = Destination(store, force)
    place = f"{destination.path.parent} or {tmp_dir}" if tmp_dir else destination.path.parent
    with Workers(budget.threads) as workers, files.explained_disk_errors(Path(place)):
        check_memory = functools.partial(check_reading_memory, budget)
        folders = (tmp_dir / "any" if tmp_dir else destination.path).absolute().parents
        source = open_edges(inputs, options, workers, check_memory, next(filter(Path.is_dir, folders)))
        input_digest = _input_digest(source, options, [reverse, compression, damp_hubs])
        scratch = _scratch_folder(destination, tmp_dir)
        identity = {
            "input": input_digest,
            "scratch": str(scratch),
            "version": [FORMAT_VERSION, _SCRATCH_VERSION],
        }

        if finished := destination.holds(input_digest):
            _remove_leftovers(destination, identity)
            progress.notice(worded(f"{store} is already converted from this input; --force makes it again"))
            return finished
        destination.check()
        memory = sorting_memory(budget, source)
        context = Context(scratch, memory, workers, source.weighted, bool(source.sides), damp_hubs)

        with _job(destination, identity, scratch, progress) as job, contextlib.closing(source):
            built = job.folder / "store"
            stages = _resume(job, built, context, progress, input_digest is not None)
            stages.read(source, options.undirected, reverse)
            _require_edges(stages.state)
            builder = StoreBuilder(built, compression, workers)
            with _forgetting_damaged_work(job):
                stages.write(builder)
            builder.finish(
                label_spaces(stages.state, source.sides),
                context.has_shares,
                reading=record_of(source, options, stages.state.symmetric, reverse),
                damp_hubs=damp_hubs,
                **{INPUT_KEY: input_digest},
            )
            destination.publish(built)
    result = Store.open(destination.path)
    progress.notice(_summary(store, result, stages.state))
    return result


def _input_digest(source: EdgeSource, options: ReadOptions, settings: list[Any]) -> str | None:
    """Only the options that were given count, so a release that adds one still recognizes the store."""
    if source.fingerprint is None:
        return None
    defaults = asdict(ReadOptions())
    chosen = {name: value for name, value in asdict(options).items() if value != defaults[name]}
    return digest([source.fingerprint, chosen, *settings])


def _require_edges(state: State) -> None:
    if state.weightless_rows and not state.stated_edges:
        raise InputError(
            "the input has no edges, since every weight is 0: "
            "name the right column with --columns SRC,DST,WEIGHT, or convert it without weights"
        )
    if not state.stated_edges:
        raise InputError(
            "the input has no edges: it is empty, or holds only comments, a header or lone vertices; "
            "check that it is the right file and that neither --skip-lines nor --min-weight is too large"
        )


def label_spaces(state: State, sides: Sequence[str] | None) -> list[LabelSpace]:
    names: Sequence[str | None] = sides or (None,)
    starts = [0, *(space.end for space in state.spaces[:-1])]
    return [
        LabelSpace(side, range(start, space.end), space.is_text)
        for side, start, space in zip(names, starts, state.spaces, strict=True)
    ]


def sorting_memory(budget: Budget, source: EdgeSource) -> int:
    """A tight budget leans on two things: the reader is done before the writers start, and converting
    compiles less than the runtime's share allows for.
    """
    check_reading_memory(budget, source.reserved_bytes)
    least = min(MIN_SORTING_BYTES, budget.working // 4)
    return max(budget.working - source.reserved_bytes - WRITER_BYTES, least)


def check_reading_memory(budget: Budget, size: int) -> None:
    shortfall = size - max(budget.working, MIN_WORKING_BYTES)
    if shortfall > 0:
        needed = -(-(budget.total + shortfall) // MIB)
        raise ResourceError(
            f"reading this input takes {format_size(size)}, which a memory budget of "
            f"{format_size(budget.total)} cannot spare: pass --memory {needed}MiB or more"
        )


def _scratch_folder(destination: Destination, tmp_dir: Path | None) -> Path:
    if tmp_dir is None:
        return destination.work_folder / "scratch"
    return Path(os.path.abspath(tmp_dir)) / f"oocsimrank-convert-{digest(str(destination.path))}"


@contextlib.contextmanager
def _job(
    destination: Destination, identity: dict[str, Any], scratch: Path, progress: Progress
) -> Iterator[Job]:
    """The work folder and the scratch folder. They outlast the run only if another could go on from them."""
    new_folders = [p for leaf in (scratch, destination.work_folder) for p in leaf.parents if not p.exists()]
    earlier = saved_job(destination.work_folder)
    with Job(destination.work_folder, identity) as job:
        keep = False
        try:
            if earlier and not job.state:
                remove_scratch(Path(earlier["identity"]["scratch"]))
                if earlier["state"]:
                    progress.notice(
                        "the input or the options differ from the interrupted run's: starting again"
                    )
            scratch.mkdir(parents=True, exist_ok=True)
            yield job
        except BaseException as error:
            keep = bool(job.state) and not isinstance(error, InputError)
            raise
        finally:
            if not keep:
                remove_scratch(scratch)
                job.finish()
                for folder in sorted(new_folders, reverse=True):
                    with contextlib.suppress(OSError):  # it holds the store, or is gone
                        folder.rmdir()


def remove_scratch(folder: Path) -> None:
    if folder.name == "scratch" or folder.name.startswith("oocsimrank-convert-"):
        files.remove(folder)


def _remove_leftovers(destination: Destination, identity: dict[str, Any]) -> None:
    """Tidy up after a run that was killed just when its store was in place."""
    saved = saved_job(destination.work_folder)
    if destination.work_folder.is_dir() and (not saved or saved["identity"] == identity):
        with contextlib.suppress(StoreError, OSError), Job(destination.work_folder, identity) as job:
            destination.tidy()
            remove_scratch(Path(identity["scratch"]))
            job.finish()


def _resume(job: Job, built: Path, context: Context, progress: Progress, resumable: bool) -> Stages:
    if job.state:
        try:
            stages = Stages(job, context, progress, resumable)
            if stages.state.stage <= LABELS or built.is_dir():
                for temporary in built.rglob(f"*{files.TEMPORARY_SUFFIX}"):
                    temporary.unlink()
                progress.notice(
                    f"resuming an interrupted run that had read {stages.state.stated_edges:,} edges"
                )
                return stages
        except TooLittleMemoryToResume:
            progress.notice("the interrupted run had more memory than this one: starting again")
        except StoreError:
            progress.notice("work files of the interrupted run are damaged or missing: starting again")
    job.restart()
    remove_scratch(context.scratch)
    context.scratch.mkdir()
    return Stages(job, context, progress, resumable)


@contextlib.contextmanager
def _forgetting_damaged_work(job: Job) -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        job.state = {}
        raise StoreError(
            f"a work file of {job.folder} was damaged on the disk and has been removed: run the command again"
        ) from error


def _summary(name: Path, store: Store, state: State) -> str:
    counts = (
        counted(store.vertices, "vertex", "vertices"),
        counted(store.edges, "edge"),
        counted(state.stated_edges - store.edges, "repeat") + " merged",
        counted(state.self_loops, "self-loop"),
    )
    lines = [f"{name}: {', '.join(counts)}"]
    if store.sides:
        sides = " and ".join(f"{side} ({len(ids):,})" for side, ids in store.sides.items())
        lines.append(f"bipartite, with the sides {sides}; each row is an edge both ways")
    if store.damps_hubs:
        lines.append("with damped hubs")
    if store.keeps_weights:
        rows = counted(state.weightless_rows, "row")
        lines.append(f"weighted; {rows} of weight 0 left out" if state.weightless_rows else "weighted")
    return "\n  ".join(lines + state.notes)
