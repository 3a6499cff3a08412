"""Sizes as typed, and progress in a log."""

import re
import sys
from unittest.mock import Mock

import pytest

from oocsimrank.errors import UsageError
from oocsimrank.runtime import progress
from oocsimrank.runtime.sizes import parse_size


@pytest.mark.parametrize(
    ("text", "size"), [("512MiB", 2**29), ("2G", 2**31), ("1.5gb", 1_500_000_000), (" 3 k", 3072), (4e9, 4e9)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["", "-1G", "1,5G", "2 gigs", "inf", True])
def test_what_is_no_size(text):
    with pytest.raises(UsageError, match="512MiB"):
        parse_size(text)


def test_a_log_gets_plain_lines_with_rate_and_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e-9)
    for report in (progress.Progress(False), progress.Progress(True)):
        with report.stage("outer", None, "rows"), report.stage("sort\x1b", 4000, "edges", 1000) as advance:
            advance(1000)
    line = capsys.readouterr().err
    assert re.fullmatch(r"sort\\x1b: +50%\|[# ]+\| 2.00k/4.00k \[[\d:]+<[\d:]+, \S+ edges/s\]\n", line)


def test_a_stage_shows_only_once_it_has_lasted(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_BAR_SECONDS", 0)
    for seconds, is_shown in ((3600, False), (1e-9, True)):
        monkeypatch.setattr(progress, "_QUIET_SECONDS", seconds)
        with progress.Progress(True).stage("searching", None, "edges") as advance:
            advance(0)
        shown = capsys.readouterr().err
        assert "searching" in shown if is_shown else not shown


def test_a_closed_log_does_not_end_a_stage(monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    closed = Mock(**{"isatty.return_value": False, "write.side_effect": BrokenPipeError})
    monkeypatch.setattr(sys, "stderr", closed)
    with progress.Progress(True).stage("reading", 10, "bytes") as advance:
        advance(5)
    assert closed.write.called
