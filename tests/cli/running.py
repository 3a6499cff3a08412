"""Runs the command line, in this process or in one of its own."""

import contextlib
import io
import os
import resource
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.cli.main import main

CHECKOUT = Path(__file__).resolve().parents[2]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(CHECKOUT)}


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        """The (source, target, score) lines of a command that succeeded."""
        assert self.status == 0, self.err
        header, *lines = self.out.split("\n")[:-1]
        assert header == "source\ttarget\tscore"
        return [(u, v, float(score)) for u, v, score in (line.split("\t") for line in lines)]

    @property
    def table(self):
        """The header and the lines of any table, as text."""
        assert self.status == 0, self.err
        return [line.split("\t") for line in self.out.split("\n")[:-1]]

    def failed(self, status, *words):
        assert self.status == status, self.err
        assert [word for word in words if str(word) not in self.err] == [], self.err
        return True


def run(*arguments, stdin=b"", terminal=False):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    out.isatty = lambda: terminal
    usual_stdin, sys.stdin = sys.stdin, io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin)))
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(argument) for argument in arguments])
    finally:
        sys.stdin = usual_stdin
    out.flush()
    assert "internal error" not in err.getvalue(), err.getvalue()
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())


def succeed(*arguments, **options):
    outcome = run(*arguments, **options)
    assert outcome.status == 0, outcome.err
    return outcome


def start(*arguments, prelude="", **options):
    """A process of this checkout, which runs the Python in `prelude` first."""
    program = f"{prelude}\nfrom oocsimrank.cli.main import run\nrun()"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.Popen(command, env=ENVIRONMENT, cwd=CHECKOUT, **options)


def make_store(folder, edges, convert=(), index=()):
    """Convert text or an array to `folder/graph.zarr`, and index it unless `index` is None."""
    if isinstance(edges, np.ndarray):
        edges = "".join(f"{u} {v}\n" for u, v in edges.tolist())
    folder.mkdir(exist_ok=True)
    (folder / "edges.txt").write_bytes(edges if isinstance(edges, bytes) else edges.encode())
    succeed("convert", folder / "edges.txt", folder / "graph.zarr", *convert)
    if index is not None:
        succeed("index", folder / "graph.zarr", *index)
    return folder / "graph.zarr"


@contextlib.contextmanager
def files_limited_to(size):
    """A full disk, as far as this process can tell."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
