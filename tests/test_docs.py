"""Runs the `sh` and `python` blocks of each page, in order, in a folder that holds only `edges.txt`.

A page's Python blocks share their variables. Shell lines that set up the project are left out. A command that
needs nothing of the shell runs in this process, since starting Python would be nearly all of its time.
"""

import itertools
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import networkx
import pytest

from tests.cli.running import run

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NOT_RUN = re.compile(r"^(make|pip|git|python -m bench)\b(.*\\\n)*.*", re.MULTILINE)


def examples(page):
    """The language, code and place of each block that is run."""
    text = page.read_text()
    for block in BLOCK.finditer(text):
        indent, language, code = block.groups()
        code = re.sub(f"(?m)^{indent}", "", code)
        code = NOT_RUN.sub("", code) if language == "sh" else code
        if language in ("sh", "python") and code.strip():
            yield language, code, f"{page.name}:{len(text[: block.start()].splitlines()) + 1}"


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """The working folder, and commands that lead to this checkout."""
    commands, folder = tmp_path / "bin", tmp_path / "work"
    commands.mkdir()
    folder.mkdir()
    for name, options in (("python", ""), ("oocsimrank", "-m oocsimrank")):
        (commands / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {options} "$@"\n')
        (commands / name).chmod(0o755)
    networkx.write_edgelist(networkx.karate_club_graph().to_directed(), folder / "edges.txt", data=False)
    monkeypatch.setenv("PATH", str(commands), prepend=os.pathsep)
    monkeypatch.chdir(folder)


def is_plain_command(line):
    return bool(re.fullmatch(r"oocsimrank [\w .,/=-]+", line))


def run_shell(code, place):
    for are_plain, lines in itertools.groupby(code.splitlines(), is_plain_command):
        if are_plain:
            for line in lines:
                outcome = run(*line.split()[1:])
                assert outcome.status == 0, f"`{line}` in the block at {place} failed: {outcome.err}"
        else:
            script = "\n".join(lines)
            ran = subprocess.run(["bash", "-euo", "pipefail", "-c", script], stdin=subprocess.DEVNULL)
            assert ran.returncode == 0, f"the block at {place} failed"


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, newcomer):
    variables = {"__name__": "__main__"}
    for language, code, place in examples(page):
        if language == "python":
            exec(compile(code, f"<block at {place}>", "exec"), variables)
        else:
            run_shell(code, place)


def test_links_lead_to_files():
    broken = [
        f"{page.name}: {target}"
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:\s]+)[)#]", BLOCK.sub("", page.read_text()))
        if not (page.parent / target).exists()
    ]
    assert not broken
