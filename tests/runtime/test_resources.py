"""Sizes as typed, and progress in a log."""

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
    for enabled in (False, True):
        with progress.Progress(enabled).stage("sorting", 4000, "edges", done=1000) as advance:
            advance(1000)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sorting: 50%, 2.0k edges, ")
    assert line.endswith(" left")
