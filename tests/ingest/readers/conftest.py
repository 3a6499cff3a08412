from pathlib import Path

import pytest

from tests.ingest.readers import reading

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"


@pytest.fixture
def read():
    """Everything that a reader gives, with labels as strings."""
    return reading.read


@pytest.fixture
def read_file(tmp_path):
    def write_and_read(content, name="edges.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reading.read(tmp_path / name, **options)

    return write_and_read


@pytest.fixture
def real_file():
    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not in {DATA}")
        return DATA / name

    return find


@pytest.fixture
def damage():
    def damaged(content, random):
        """Cut short, with a bit flipped, or with a stretch overwritten."""
        content, place = bytearray(content), random.randrange(len(content))
        match random.randrange(3):
            case 0:
                del content[place:]
            case 1:
                content[place] ^= 1 << random.randrange(8)
            case _:
                content[place : place + 4] = random.choice([bytes(9), b"\xff" * 9, random.randbytes(4)])
        return bytes(content)

    return damaged
