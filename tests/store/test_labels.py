import pytest
from hypothesis import given
from hypothesis import strategies as st

from oocsimrank.errors import UnknownVertexError, UsageError
from oocsimrank.store import label_search
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store
from oocsimrank.store.sorted_labels import SortedLabels
from tests.ingest.converting import AMPLE, convert

TITLES = [
    *("", "7", "Beer", "Bear", "Bee", "BEET", "Albert_Einstein", "AC%2FDC", "%C3%89douard_Manet", "Zürich"),
    *("Star Wars (1977)", "東京都", *(f"page-{number}" for number in range(3000))),
]
NUMBERS = [-(2**63), -130, -129, -120, -12, -1, 0, 1, 7, 12, 13, 119, 120, 129, 130, 1000, 1200, 2**63 - 1]


def labels_of(folder, rows, sides=None):
    convert([rows], folder / "s", sides=sides)
    return Labels(Store.open(folder / "s"), AMPLE)


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    rows = [(NUMBERS[i % len(NUMBERS)], title.encode()) for i, title in enumerate(TITLES)]
    return labels_of(tmp_path_factory.mktemp("labels"), rows, ("user", "title"))


def complaint(labels, label):
    with pytest.raises(UnknownVertexError) as caught:
        labels.find([label])
    return str(caught.value)


def test_sides_work_in_store_wide_ids(both):
    users, titles = both.on_side("user"), both.on_side("title")
    assert (users.ids, titles.ids) == (range(len(NUMBERS)), range(len(NUMBERS), both.count))
    assert users.find(NUMBERS).tolist() == list(users.ids)
    assert titles.find(sorted(TITLES)).tolist() == list(titles.ids)
    assert (users.of(users.ids).tolist(), titles.of(titles.ids).tolist()) == (NUMBERS, sorted(TITLES))
    ids = [*titles.find([7, "Bee"]), *users.find(["-12"])]
    assert both.of(ids).tolist() == ["7", "Bee", "-12"]
    assert (both.text_of(ids).text.tobytes(), both.text_size(ids)) == (b"7Bee-12", len("7Bee"))


@pytest.mark.parametrize("rows", [[(1, 1), (2, 0)], [(b"b", b"b"), (b"c", b"a")]])
def test_sides_of_one_kind_share_their_arrays(tmp_path, rows):
    labels = labels_of(tmp_path, rows, ("left", "right"))
    assert [labels.on_side(side).find([rows[0][0]])[0] for side in ("left", "right")] == [0, 3]
    assert labels.of([3, 1, 2]).tolist() in ([1, 2, 0], ["b", "c", "a"])
    assert "--side 'left'" in complaint(labels.on_side("right"), rows[1][0])


def test_a_side_is_required_and_must_exist(both, tmp_path):
    for wrong in (lambda: both.find([7]), lambda: both.starting_with("", 1), lambda: both.on_side("film")):
        with pytest.raises(UsageError, match="'user' or 'title'"):
            wrong()
    with pytest.raises(UsageError, match="--bipartite"):
        labels_of(tmp_path, [(0, 1)]).on_side("left")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("beer", "Beer"),
        (" Beer ", "Beer"),
        ("albert einstein", "Albert_Einstein"),
        ("Albert%20Einstein", "Albert_Einstein"),
        ("AC/DC", "AC%2FDC"),
        ("édouard manet", "%C3%89douard_Manet"),
        ("Edouard Manet", "%C3%89douard_Manet"),
        ("Z%C3%BCrich", "Zürich"),
        ("Zurich", "Zürich"),
        ("Albert Einstien", "Albert_Einstein"),
        ("lbert_Einstein", "Albert_Einstein"),
        ("Albert_Einsteinn", "Albert_Einstein"),
        ("Albert_Einstei", "Albert_Einstein"),
        ("Xlbert_Einstein", "Albert_Einstein"),
        ("star wars", "Star Wars (1977)"),
        ("東京府", "東京都"),
    ],
)
def test_an_unknown_label_suggests_the_near_one(both, typed, meant):
    assert complaint(both.on_side("title"), typed).endswith(f"did you mean {meant!r}?")


def test_other_hints(both):
    users, titles = both.on_side("user"), both.on_side("title")
    assert complaint(users, "007").endswith("did you mean 7?")
    assert complaint(users, "1,000").endswith("did you mean 1000?")
    assert complaint(users, "Beer").endswith("pass --side 'title'")
    assert complaint(users, "beer").endswith("did you mean 'Beer', with --side 'title'?")
    assert complaint(users, "nothing alike").endswith("labels are plain integers")
    assert complaint(users, 8).endswith("as the input wrote it")
    assert complaint(titles, "\udcff" * 9).endswith("as the input wrote it")


def test_a_search_stops_at_its_bound(tmp_path, monkeypatch):
    labels = labels_of(tmp_path, [(b"hub", f"{chr(0x4E00 + i)}ab".encode()) for i in range(5000)])
    searched, real = [], SortedLabels.bisect
    monkeypatch.setattr(label_search, "MAX_BISECTIONS", 200)
    monkeypatch.setattr(SortedLabels, "bisect", lambda *given: searched.extend(given[1]) or real(*given))
    assert "did you mean" not in complaint(labels, "xyz")
    assert 150 < len(searched) <= 201


@given(st.sampled_from(TITLES[:20]), st.integers(0, 8), st.integers(1, 30))
def test_text_by_prefix(both, title, length, limit):
    expected = sorted(other for other in TITLES if other.startswith(title[:length]))[:limit]
    assert both.on_side("title").starting_with(title[:length], limit).tolist() == expected


def test_a_loose_prefix_gives_exact_matches_first(both):
    titles = both.on_side("title")
    assert titles.starting_with("Bee", 9, loosely=True).tolist() == ["Bee", "Beer", "BEET"]
    assert titles.starting_with("albert e", 9, loosely=True).tolist() == ["Albert_Einstein"]
    assert titles.starting_with("albert e", 9).tolist() == []


@pytest.mark.parametrize("prefix", ["1", "12", "-", "-12", "-9", "9", "0", "01", "x", "9" * 19, "9" * 30])
def test_integers_by_prefix(both, prefix):
    expected = sorted((number for number in NUMBERS if str(number).startswith(prefix)), key=abs)
    assert both.on_side("user").starting_with(prefix, 5).tolist() == expected[:5]
