import pytest

from oocsimrank.ingest import stages


@pytest.fixture
def always_saving(monkeypatch):
    monkeypatch.setattr(stages, "SAVE_SECONDS_ON_DISK", 0)
    monkeypatch.setattr(stages, "SAVE_SECONDS_IN_MEMORY", 0)
