"""Runs a command and records what it cost."""

import compileall
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import psutil

OOCSIMRANK = (sys.executable, "-m", "oocsimrank")


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float
    peak_rss: int
    bytes_read: int
    bytes_written: int
    device_bytes_read: int
    """Not counting what the page cache served."""
    output: str


@functools.cache
def _write_bytecode() -> None:
    """As pip would. Under PYTHONDONTWRITEBYTECODE a checkout would be parsed in each run."""
    compileall.compile_dir(Path(__file__).resolve().parents[1] / "oocsimrank", quiet=1)


def run(command: Sequence[object], stdin: IO[Any] | None = None) -> Measurement:
    """Run to the end and raise if it fails. Standard error passes through."""
    _write_bytecode()
    # A child of this process would inherit its peak RSS, so the small `time` program starts it.
    with tempfile.NamedTemporaryFile("r") as report:
        timed = ["/usr/bin/time", "-f", "%U %S %M", "-o", report.name, *map(str, command)]
        before, started = _moved_bytes(), time.perf_counter()
        output = subprocess.run(timed, stdin=stdin, stdout=subprocess.PIPE, text=True, check=True).stdout
        seconds = time.perf_counter() - started
        read, written, from_device = (now - then for now, then in zip(_moved_bytes(), before, strict=True))
        user, system, kibibytes = map(float, report.read().split())
    return Measurement(seconds, user + system, int(kibibytes) * 1024, read, written, from_device, output)


def _moved_bytes() -> tuple[int, int, int]:
    """Linux adds those of a child that has ended to its parent's."""
    counters = psutil.Process().io_counters()
    return counters.read_chars, counters.write_chars, counters.read_bytes
