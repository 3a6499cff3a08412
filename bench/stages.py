"""A folder of benchmark stages that remembers which are done, so that a long run can be continued."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bench import measure
from oocsimrank.runtime.sizes import format_size

Record = dict[str, Any]

_SAMPLE_SECONDS = 0.02  # the files of a short join last a tenth of a second


class Stages:
    def __init__(self, folder: Path) -> None:
        self.data = folder / "data"
        self.data.mkdir(parents=True, exist_ok=True)
        self._path = folder / "results.json"
        self.results: dict[str, Record] = json.loads(self._path.read_text()) if self._path.exists() else {}

    def compile_kernels(self) -> None:
        """Before any clock starts."""
        self.measured([*measure.OOCSIMRANK, "compile", "--quiet"])

    def once(self, name: str, work: Callable[[], Record]) -> Record:
        if name not in self.results:
            self.results[name] = work()
            self._path.write_text(json.dumps(self.results, indent=1))
        print(f"{name}: {_summary(self.results[name])}", flush=True)
        return self.results[name]

    def command(self, name: str, command: Sequence[object], piped: Sequence[object] | None = None) -> Record:
        """Run a command, fed by `piped` if that is given. What it prints is kept, parsed if it is JSON."""
        return self.once(name, lambda: self.measured(command, piped))

    def oocsimrank(self, name: str, *arguments: object, piped: Sequence[object] | None = None) -> Record:
        return self.command(name, [*measure.OOCSIMRANK, *arguments], piped)

    def module(self, name: str, module: str, *arguments: object) -> Record:
        return self.command(name, [sys.executable, "-m", module, *arguments])

    def measured(self, command: Sequence[object], piped: Sequence[object] | None = None) -> Record:
        with contextlib.ExitStack() as stack:
            feeder = piped and stack.enter_context(
                subprocess.Popen([*map(str, piped)], stdout=subprocess.PIPE)
            )
            watched = stack.enter_context(self._watching())
            taken = measure.run(command, feeder.stdout if feeder else None)
        if feeder and feeder.returncode:
            raise SystemExit(f"the generator failed with status {feeder.returncode}")
        record = {name: value for name, value in vars(taken).items() if name != "output"} | watched
        with contextlib.suppress(ValueError):
            record["output"] = json.loads(taken.output)
        return record

    def killed_after(self, seconds: float, *arguments: object) -> Record:
        with subprocess.Popen([*measure.OOCSIMRANK, *map(str, arguments)]) as process:
            began = time.perf_counter()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(seconds)
            process.kill()
        if process.returncode != -signal.SIGKILL:
            print(f"MISSED the kill: the run had ended with status {process.returncode}", flush=True)
        return {"seconds": time.perf_counter() - began}

    @contextlib.contextmanager
    def _watching(self) -> Iterator[Record]:
        """Sample what the stage adds to the disk.

        The whole disk is watched, since adding up a folder would take processor time from the stage.
        """
        before = shutil.disk_usage(self.data).used
        watched, done = {"peak_disk": 0}, threading.Event()

        def watch() -> None:
            while not done.wait(_SAMPLE_SECONDS):
                watched["peak_disk"] = max(watched["peak_disk"], shutil.disk_usage(self.data).used - before)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield watched
        finally:
            done.set()
            watcher.join()


def report_ratio(name: str, ratio: float, least: float = 0, most: float = float("inf")) -> None:
    limits = [f"at least {least:g}"] * (least > 0) + [f"at most {most:g}"] * (most < float("inf"))
    target = ", ".join(limits)
    print(f"{'met   ' if least <= ratio <= most else 'MISSED'} {name}: {ratio:.4g} ({target})", flush=True)


def _summary(record: Record) -> str:
    sizes = [
        f"{name} {format_size(value)}" for name, value in record.items() if "bytes" in name or "peak" in name
    ]
    output = [json.dumps(record["output"])] if "output" in record else []
    return ", ".join([f"{record['seconds']:.1f} s", *sizes, *output])
