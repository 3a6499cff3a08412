import random

import pytest

import oocsimrank
from oocsimrank.server import limits, word_search
from oocsimrank.server.questions import SearchQuestion


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("einstein", ["Albert_Einstein", "Einsteinium"]),
        ("newton", ["Isaac_Newton"]),
        ("albert einstein ", ["Albert_Einstein"]),
        ("EINST, Alb", ["Albert_Einstein"]),
        ("edouard", ["%C3%89douard_Manet"]),
        ("E\u0301douard", ["%C3%89douard_Manet"]),
        ("soren", ["Søren Kierkegaard"]),
        ("タワー", ["東京タワー"]),
        ("C++", ["C++", "C"]),
        ("stein", []),
        ("albert newton", []),
    ],
)
def test_any_word_finds_a_label(article_server, text, labels):
    assert article_server.answer("search", text=text) == {"results": labels}


def test_integers_are_found_by_their_first_digits(two_sided_server):
    assert two_sided_server.answer("search", side="user", text=" 9")["results"] == [2**63 - 1]


@pytest.mark.parametrize("limit", ["MAX_SEARCHED_LABELS", "MAX_SEARCHED_BYTES"])
def test_beyond_a_limit_only_starts_are_searched_and_the_answer_says_so(articles, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with oocsimrank.open(articles) as graph:
        answer = SearchQuestion(text="einstein").answer(graph)
    assert answer["results"] == ["Einsteinium"] and "only the starts" in answer["notes"][0]


def test_the_matches_are_those_of_a_plain_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(word_search, "_BLOCK_BYTES", 50)
    draw = random.Random(0)

    def words(most):
        return ["".join(draw.choices("abc", k=draw.randint(1, 3))) for _ in range(draw.randint(1, most))]

    labels = {draw.choice(" _\n").join(parts).title(): parts for parts in (words(4) for _ in range(200))}
    with oocsimrank.convert(
        [(label, "9") for label in labels], tmp_path / "g.zarr", sides=("a", "b")
    ) as graph:
        for typed in (words(2) for _ in range(50)):
            expected = {
                label
                for label, parts in labels.items()
                if all(any(part.startswith(word) for part in parts) for word in typed)
            }
            found = SearchQuestion(side="a", text=" ".join(typed), k=1000).answer(graph)["results"]
            assert sorted(found) == sorted(expected)
