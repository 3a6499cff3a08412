"""Sizes as typed, container limits, and progress in a log."""

import pytest

from oocsimrank.errors import UsageError
from oocsimrank.runtime import progress, system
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


def test_the_limits_of_a_parent_control_group_count(tmp_path, monkeypatch):
    (tmp_path / "pod/job").mkdir(parents=True)
    files = {
        "membership": "0::/pod/job\n",
        "pod/job/memory.max": "max\n",
        "pod/memory.max": "9000\n",
        "pod/memory.current": "5000\n",
        "pod/memory.stat": "anon 4000\ninactive_file 1000\n",
        "pod/cpu.max": "50000 100000\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(system, "_CGROUPS", tmp_path)
    monkeypatch.setattr(system, "_MEMBERSHIP", tmp_path / "membership")
    assert (system.available_memory(), system.available_cores()) == (5000, 1)


def test_a_log_gets_plain_lines_with_rate_and_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    for enabled in (False, True):
        with progress.Progress(enabled).stage("sorting", 4000, "edges", done=1000) as advance:
            advance(1000)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sorting: 50%, 2.0k edges, ")
    assert line.endswith(" left")
