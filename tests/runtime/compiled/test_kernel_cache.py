import pytest

from oocsimrank.runtime.compiled import kernel_cache

FILES = {
    "__init__.py": "",
    "kernels.py": "from oocsimrank.limits import (\n    MOST,\n)\nfrom oocsimrank import steps\n",
    "limits.py": "MOST = 1\n",
    "steps.py": "import oocsimrank.deep\n",
    "deep.py": "from oocsimrank.steps import something\n",
    "unrelated.py": "",
}


def digest(root, edited=None):
    (root / "oocsimrank").mkdir(parents=True)
    for name, source in FILES.items():
        (root / "oocsimrank" / name).write_text(source + "EDITED = 1\n" * (name == edited))
    return kernel_cache.source_digest(root / "oocsimrank" / "kernels.py", root)


@pytest.mark.parametrize("edited", ["kernels.py", "limits.py", "steps.py", "deep.py"])
def test_an_edit_to_anything_imported_renames_the_machine_code(tmp_path, edited):
    assert digest(tmp_path / "before") != digest(tmp_path / "after", edited)


def test_other_edits_do_not(tmp_path):
    assert digest(tmp_path / "before") == digest(tmp_path / "after", "unrelated.py")


def test_bounds_checks_get_machine_code_of_their_own(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    plain = digest(tmp_path / "plain")
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert digest(tmp_path / "checked") != plain
