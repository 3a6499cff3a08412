"""Small files that stand for real ones. Each is read at once, or as its refusal advises."""

import pytest

from oocsimrank.errors import InputError
from tests.ingest.readers.conftest import DATA
from tests.ingest.readers.reading import read, read_as_advised


@pytest.fixture
def case():
    if not (DATA.parent / "cases").is_dir():
        pytest.skip(f"there are no cases beside {DATA}")
    return (DATA.parent / "cases").joinpath


def counts(result):
    if result.sides:
        return sum(map(len, result.by_side)), 2 * len(set(result.edges))
    return len(result.vertices), len(set(result.edges))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("pandas-index.csv", {}, (4, 4)),
        ("pandas-header.csv", {}, (3, 3)),
        ("r-table.txt", {}, (3, 3)),
        ("hashtags.csv", {}, (5, 5)),
        ("hashtags-first.csv", {}, (5, 4)),
        ("commented-header.tsv", {}, (3, 3)),
        ("ratings.csv", {}, (7, 14)),
        ("ratings.csv", {"bipartite": False}, (4, 7)),
        ("one-side.csv", {}, (5, 4)),
        ("metis.graph", {}, (5, 10)),
        ("matrix-pandas.csv", {}, (4, 4)),
        ("multiline.adjlist", {}, (3, 2)),
        ("several-targets.sif", {}, (4, 5)),
        ("sizes-in-comment.mtx", {}, (4, 6)),
        ("quotes-in-titles.tsv", {"columns": (1, 2)}, (5, 5)),
        ("out.dynamic", {}, (2, 1)),
        ("checkins.tsv", {"columns": (1, 5), "bipartite": True}, (6, 12)),
        ("ratings-no-header.dat", {"bipartite": True}, (6, 12)),
        ("dataset/plays.tsv", {}, (5, 8)),
        ("dataset.zip", {}, (5, 8)),
        ("citations.csv", {}, (5, 5)),
        ("triples.kg", {"columns": (1, 3)}, (5, 4)),
        ("tuples.txt", {}, (4, 5)),
        ("float-ids.csv", {}, (4, 5)),
        ("savetxt.txt", {}, (4, 5)),
        ("unrated.csv", {"bipartite": True, "min_weight": 0}, (6, 8)),
        ("optional-weight.ncol", {"weighted": True}, (4, 5)),
        ("feedback.tsv", {"bipartite": True, "weighted": True}, (6, 10)),
        ("repeated-edge.gml", {}, (3, 2)),
        ("nan-entries.npz", {"bipartite": True}, (5, 8)),
    ],
)
def test_read_at_once(case, name, options, expected):
    result = read(case(name), **options)
    assert (counts(result), result.warnings) == (expected, "")


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("matrix.csv", {}, (5, 6)),
        ("two-rows.txt", {}, (6, 6)),
        ("time-first.txt", {}, (4, 4)),
        ("date-first.csv", {}, (3, 3)),
        ("comma-lists.txt", {}, (4, 8)),
        ("sizes-line.txt", {}, (5, 4)),
        ("tag-log.tsv", {"weighted": True, "columns": ("userID", "artistID")}, (6, 12)),
        ("messages-unix-time.txt", {"weighted": True}, (4, 4)),
        ("checkins.tsv", {}, (6, 6)),
        ("weighted-lists.txt", {}, (5, 9)),
        ("weighted-lists.txt", {"format": "adjlist"}, (5, 9)),
        ("item-time-lists.txt", {}, (10, 22)),
        ("unrated.csv", {"bipartite": True, "weighted": True}, (6, 8)),
        ("dislikes.csv", {}, (5, 8)),
        ("baskets.csv", {}, (11, 30)),
    ],
)
def test_read_as_advised(case, name, options, expected):
    assert counts(read_as_advised(case(name), **options)) == expected


def test_what_counts_do_not_show(case):
    assert read(case("savetxt.txt")).vertices == set("1234")
    assert "--bipartite" in read(case("ratings-no-header.dat")).warnings
    assert "--weighted" not in read(case("messages-unix-time.txt")).notes
    assert read(case("optional-weight.ncol"), weighted=True).weights == [2, 1, 4, 1, 1]
    assert read(case("orders.csv"), columns=(1, 2), weighted=True).weights == [9, 1, 1, 4, 8, 1]
    assert list(map(len, read(case("sides-swapped.csv"), sides=("user", "film")).by_side)) == [3, 4]
    with pytest.raises(InputError, match="'Game Name'"):
        read(case("dataset"))
