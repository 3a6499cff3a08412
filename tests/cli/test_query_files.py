import gzip

import pytest

from oocsimrank.cli import query_files
from oocsimrank.cli.query_files import read_pairs, read_vertices
from oocsimrank.errors import AccuracyWarning, InputError, UsageError
from oocsimrank.ingest.source import ReadOptions

LABELS = ["#tea", "Doe, J", "7"]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "labels").write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / "labels")

    return write


def vertices(path, **options):
    return [label for batch in read_vertices(path, ReadOptions(**options)) for label in batch]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("#tea\nDoe, J\n7\n", {}),
        ("\ufeff #tea\r\n\r\nDoe, J\u00a0\r7", {}),
        ("#tea\nDoe, J\n7\n".encode("utf-16"), {}),
        (gzip.compress(b"#tea\nDoe, J\n7\n", mtime=0), {}),
        (
            'title\nname\n; note\n#tea\n"Doe, J"\n7\n',
            {"skip_lines": 1, "header": True, "comment": ";", "quote": '"'},
        ),
        ('id,name\n1,#tea\n2,"Doe, J"\n3,7\n', {"columns": ("name",)}),
        ("1\t#tea\n2\tDoe, J\n3\t7\n", {"columns": (2,)}),
        ("#tea;x\nDoe, J;y\n7;z\n", {"delimiter": ";", "comment": "none"}),
        ('name\n#tea\n"Doe, J"\n7\n', {"columns": ("name",)}),
    ],
)
def test_lists_of_vertices(file, content, options):
    assert vertices(file(content), **options) == LABELS


def test_long_labels_come_in_batches_of_few_bytes(file, monkeypatch):
    monkeypatch.setattr(query_files, "_BATCH_BYTES", 20_000)
    labels = [f"{'é' * (4000 if number % 7 else 1)}{number}" for number in range(50)]
    batches = list(read_vertices(file("\n".join(labels))))
    assert [label for batch in batches for label in batch] == labels
    assert max(len("".join(batch).encode()) for batch in batches) < 20_000 + 8002

    batches = list(read_pairs(file("source,target\n" + "".join(f"{label},x{label}\n" for label in labels))))
    pairs = [(u.decode(), v.decode()) for batch in batches for u, v in zip(*batch, strict=True)]
    assert pairs == [(label, f"x{label}") for label in labels]
    assert max(len(b"".join(firsts + seconds)) for firsts, seconds in batches) <= 20_000


def test_a_code_page_is_named_and_not_guessed(file):
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        vertices(file(b"a\nAndr\xe9\n"))
    assert vertices(file(b"a\nAndr\xe9\n"), encoding="cp1252") == ["a", "André"]


def test_a_list_has_one_column(file):
    with pytest.raises(UsageError, match="one column"):
        vertices(file("a,b\n"), columns=(1, 2))


@pytest.mark.parametrize(
    ("reader", "content"), [(read_vertices, ""), (read_vertices, "\n"), (read_pairs, "src,dst\n")]
)
def test_an_empty_file_is_remarked_on(file, reader, content):
    with pytest.warns(AccuracyWarning, match="has no"):
        assert list(reader(file(content))) == []


@pytest.mark.parametrize("content", ["4 3\n1 2\n2 3\n3 4\n", "user,item\n4,3\n1,2\n2,3\n3,4\n"])
@pytest.mark.filterwarnings("error")
def test_pairs_need_not_look_like_a_graph(file, content):
    ((firsts, seconds),) = read_pairs(file(content))
    assert (list(firsts), list(seconds)) == ([4, 1, 2, 3], [3, 2, 3, 4])
