import pytest

from oocsimrank.runtime.files import atomic_write, remove_abandoned_temporary_files


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / ("long" * 63)
    with atomic_write(path) as file:
        file.write(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_only_temporary_files_that_nobody_writes_are_removed(tmp_path):
    path, notes = tmp_path / "a[1].tsv", tmp_path / ".a[1].tsv.my-notes.draft"
    notes.touch()
    (tmp_path / ".a[1].tsv.0123abcd.draft").touch()
    with atomic_write(path):
        remove_abandoned_temporary_files(path)
    assert set(tmp_path.iterdir()) == {path, notes}
