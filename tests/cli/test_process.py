"""What needs a process of its own: pipes, terminals, signals and kills."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import termios
import time

import numpy as np
import pytest
import zarr

from tests.cli.running import CHECKOUT, ENVIRONMENT, make_store, start, succeed

KILL_AT_THE_SECOND_PART = """
import os, signal
from oocsimrank.store.checkpoint import Parts
write = Parts.write
def write_or_die(self, *arguments):
    if self.done():
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, *arguments)
Parts.write = write_or_die
"""
KILL_WHILE_WRITING = """
import os, signal
from oocsimrank.output import text_formats
text_formats.write_text = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL)
"""
# As in a kernel, the main thread cannot take the signal.
STUCK = """
import signal, sys, time
from oocsimrank.cli import commands
def stuck(arguments):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    print(flush=True)
    time.sleep(60)
commands.info = stuck
"""


def test_a_closed_pipe_is_quiet(larger_store, tmp_path):
    with start("all-pairs", larger_store, "--tmp-dir", tmp_path) as process:
        assert process.stdout.readline() == b"source\ttarget\tscore\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert list(tmp_path.iterdir()) == []


def test_help_does_without_numpy_and_without_standard_streams():
    command = [sys.executable, "-X", "importtime", "-m", "oocsimrank", "--help"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True)
    assert "topk" in done.stdout
    assert "numpy" not in done.stderr
    with start("topk", prelude="import sys; sys.stdout = sys.stderr = None") as process:
        assert process.wait() == 2


def test_a_terminal_gets_a_bar_and_no_escapes_from_labels(tmp_path):
    store = make_store(tmp_path, "r\t\x1b[31mred\nr\t[bold]é\nr\t\x9b2J\n")
    prelude = "from oocsimrank.runtime import progress; progress._BAR_SECONDS = progress._QUIET_SECONDS = 0"
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    shown = b""
    with start("topk", store, "--all", prelude=prelude, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    bar, _, table = shown.decode().rpartition(" \r")
    assert process.returncode == 0
    assert "topk: 100%|" in bar
    assert table.splitlines()[:3] == [
        "source       target       score",
        "\\x1b[31mred  [bold]é      0.600000",
        "\\x1b[31mred  \\x9b2J       0.600000",
    ]
    assert not {"\x1b", "\x9b"} & set(table)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_an_index(unindexed, number):
    with start("index", unindexed, "--error", 1e-6, "--decay", 0.9, "--threads", 1) as process:
        while process.poll() is None and not any(unindexed.glob(".indexing/estimates-*")):
            time.sleep(0.01)
        assert_stops(process, number)
    assert "unfinished" in succeed("info", unindexed).out


def test_a_signal_stops_a_process_that_is_stuck():
    with start("info", "anything", prelude=STUCK) as process:
        process.stdout.readline()
        assert_stops(process, signal.SIGTERM)


def assert_stops(process, number):
    try:
        process.send_signal(number)
        process.send_signal(number)
        message = process.communicate(timeout=10)[1].decode()
    finally:
        process.kill()
    assert process.returncode == 130
    assert message.count("run the same command again") == 1
    assert "Traceback" not in message


@pytest.mark.parametrize(
    ("command", "name", "prelude"),
    [
        (["topk", "--all", "-k", 3], "out.tsv", KILL_AT_THE_SECOND_PART),
        (["all-pairs", "--min-score", 0.05], "out.csv", KILL_AT_THE_SECOND_PART),
        (["all-pairs", "--min-score", 0.05], "out.jsonl", KILL_WHILE_WRITING),
        (["all-pairs"], "out.zarr", KILL_AT_THE_SECOND_PART),
    ],
    ids=["topk", "table", "writing", "matrix"],
)
def test_a_killed_command_resumes_with_equal_results(larger_store, tmp_path, command, name, prelude):
    given = [command[0], larger_store, *command[1:], "--tmp-dir", tmp_path, "-o"]
    resumed, undisturbed = tmp_path / name, tmp_path / f"whole-{name}"
    with start(*given, resumed, "--threads", 1, prelude=prelude) as process:
        assert process.wait() == -signal.SIGKILL
    assert not resumed.exists()
    assert "resuming" in succeed(*given, resumed).err
    assert list(tmp_path.iterdir()) == [resumed]

    succeed(*given, undisturbed)
    if resumed.is_dir():
        assert np.array_equal(*(zarr.open(path / "scores", mode="r")[:] for path in (resumed, undisturbed)))
    else:
        assert resumed.read_bytes() == undisturbed.read_bytes()


def test_no_row_is_lost_when_an_unbuffered_process_is_suspended(larger_store, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "PYTHONUNBUFFERED", "1")
    command, printed = ("all-pairs", larger_store), b""
    with start(*command, bufsize=0) as process:
        for _ in range(5):
            printed += process.stdout.read(1 << 14)
            time.sleep(0.05)  # so that it fills the pipe, and waits in the middle of a write
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.02)
            process.send_signal(signal.SIGCONT)
        printed += process.stdout.readall()
    assert printed.decode() == succeed(*command).out
