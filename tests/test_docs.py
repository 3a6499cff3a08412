"""Runs the `sh` and `python` blocks of each page, in order, in a folder that holds only `edges.txt`.

A page's Python blocks share their variables. Shell lines that set up the project are left out. A command that
needs nothing of the shell runs in this process, since starting Python would be nearly all of its time.

A `text` block right after an example shows all that its Python prints, or that its last command does. Blanks
and the working folder do not count, and scores may differ within the error.
"""

import contextlib
import io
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
PROGRESS = re.compile(r"\[\d\d:\d\d.*\]$")
FRACTION = re.compile(r"(\d+\.\d+)")


def examples(page):
    """The language, code, shown output and place of each block that is run."""
    text = page.read_text()
    for block in BLOCK.finditer(text):
        indent, language, code = block.groups()
        code = re.sub(f"(?m)^{indent}", "", code)
        code = NOT_RUN.sub("", code) if language == "sh" else code
        if language in ("sh", "python") and code.strip():
            following = BLOCK.match(text, block.end() + len("\n\n"))
            shown = following[3] if following and following[2] == "text" else None
            yield language, code, shown, f"{page.name}:{len(text[: block.start()].splitlines()) + 1}"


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
    """Return what the last command printed, with its notices first."""
    for are_plain, lines in itertools.groupby(code.splitlines(), is_plain_command):
        if are_plain:
            for line in lines:
                outcome = run(*line.split()[1:])
                assert outcome.status == 0, f"`{line}` in the block at {place} failed: {outcome.err}"
                printed = outcome.err + outcome.out
        else:
            command = ["bash", "-euo", "pipefail", "-c", "\n".join(lines)]
            ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            assert ran.returncode == 0, f"the block at {place} failed: {ran.stderr}"
            printed = ran.stderr + ran.stdout
    return printed


def run_python(code, place, variables):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, f"<block at {place}>", "exec"), variables)
    return printed.getvalue()


def words_and_scores(text):
    lines = [" ".join(line.split()) for line in text.replace(f"{Path.cwd()}/", "").strip().splitlines()]
    # A slow machine adds lines of progress.
    parts = FRACTION.split("\n".join(line for line in lines if not PROGRESS.search(line)))
    return parts[::2], [float(score) for score in parts[1::2]]


def check_output(printed, shown, place):
    (words, scores), (shown_words, shown_scores) = words_and_scores(printed), words_and_scores(shown)
    message = f"the block at {place} printed:\n{printed}"
    assert words == shown_words, message
    assert scores == pytest.approx(shown_scores, abs=0.005, rel=0.02), message


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, newcomer):
    variables = {"__name__": "__main__"}
    for language, code, shown, place in examples(page):
        printed = run_python(code, place, variables) if language == "python" else run_shell(code, place)
        if shown is not None:
            check_output(printed, shown, place)


def headings(page):
    titles = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text()))
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_links_lead_to_files_and_headings():
    broken = [
        f"{page.name}: {name}#{heading}"
        for page in PAGES
        for name, heading in re.findall(r"\]\(([^)#:\s]*)#?([\w-]*)\)", BLOCK.sub("", page.read_text()))
        if not (target := page.parent / (name or page.name)).exists()
        or (heading and heading not in headings(target))
    ]
    assert not broken
