import contextlib
import http.client
import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import numpy as np
import pytest

import oocsimrank
from oocsimrank.server import limits
from tests.cli.running import succeed
from tests.graphs import both_ways, exact_simrank
from tests.server.running import serving
from tests.server.samples import AWKWARD, EDGES, LARGE, PEOPLE

LABELS, IDS = np.unique(EDGES, return_inverse=True)
EXACT = exact_simrank(IDS.reshape(-1, 2))


def exact(u, v):
    return pytest.approx(EXACT[tuple(np.searchsorted(LABELS, [u, v]))], abs=0.005)


def targets(answer):
    return [result["target"] for result in answer["results"]]


@pytest.fixture(scope="module")
def graph(recipes):
    with oocsimrank.open(recipes) as graph:
        yield graph


def test_scores_are_those_of_exact_iteration(server):
    best = {"source": "Pesto", "target": "Pistou", "score": exact("Pesto", "Pistou")}
    assert server.answer("topk", source="Pesto", k=1) == {"results": [best]}
    assert server.answer("pair", source="Pesto", target="Pistou") == {"results": [best]}
    assert server.answer("pair", source="Pesto", target="Pistou", method="meeting") == {"results": [best]}


def test_first_meetings_need_no_index_even_to_explain_a_zero(tmp_path):
    oocsimrank.convert([("a", "b"), ("a", "c")], tmp_path / "s").close()
    with serving(tmp_path / "s") as server:
        answer = server.answer("pair", source="a", target="b", method="meeting")
    assert answer["results"] == [{"source": "a", "target": "b", "score": 0}]
    assert "'a' has no in-links" in answer["notes"][0]


def test_sources_that_are_only_like_each_other_get_a_note(article_server):
    answer = article_server.answer("topk", source=PEOPLE, together=True)
    assert answer["results"] == [] and "no other vertex is similar" in answer["notes"][0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": 2, "error": 0.05},
        {"normalize": True},
        {"among": ["Aioli", "Soup"]},
        {"exclude": ["Pistou"], "exclude_linked": True},
    ],
    ids=str,
)
def test_a_top_k_is_the_librarys(server, graph, options):
    expected = graph.topk("Pesto", **options).to_pandas().to_dict("records")
    assert server.answer("topk", source="Pesto", **options)["results"] == expected != []


def test_several_sources_together(server, graph):
    answer = server.answer("topk", source=["Pesto", "Aioli"], together=True)
    assert targets(answer) == graph.topk(["Pesto", "Aioli"], together=True).vertices.tolist() != []


def test_clients_at_once_each_get_their_own_answer(server, graph):
    sources = LABELS.tolist() * 5
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda source: targets(server.answer("topk", source=source)), sources))
    assert answers == [graph.topk(source).vertices.tolist() for source in sources]


def test_an_explanation_adds_up_to_the_score(server):
    answer = server.answer("explain", source="Pasta", target="Soup")
    # Half of each walk goes to a sauce, and a quarter and a third of those go on to each shared part.
    share = pytest.approx(0.6**2 / 2 / 4 / 2 / 3, rel=0.001)
    assert answer["results"] == [
        {"vertex": part, "steps": 2, "share": share} for part in ("basil", "garlic", "oil")
    ]
    assert (answer["score"], answer["count"]) == (exact("Pasta", "Soup"), 3)
    first = server.answer("explain", source="Pasta", target="Soup", k=1)
    assert first == {**answer, "results": answer["results"][:1]}


def test_an_empty_answer_says_why(server):
    for route, parameters, words in [
        ("topk", {"source": "egg"}, "no in-links"),
        ("topk", {"source": "Pesto", "among": "egg"}, "among"),
        ("pair", {"source": "Pasta", "target": "Pesto"}, "unequal depth"),
        ("explain", {"source": "Pasta", "target": "Pesto"}, "unequal depth"),
    ]:
        (note,) = server.answer(route, **parameters)["notes"]
        assert words in note


def test_labels_by_prefix(server):
    assert server.answer("vertices", prefix="P") == {"results": ["Pasta", "Pesto", "Pistou"]}
    assert server.answer("vertices", prefix="P", k=1) == {"results": ["Pasta"]}
    assert server.answer("vertices", prefix="green s") == {"results": []}
    assert server.client.get("/api/vertices?&%70refix=green+s&loosely=1&").json()["results"] == [
        "Green_sauce"
    ]
    assert server.answer("vertices", prefix="green s", loosely=True) == {"results": ["Green_sauce"]}
    assert set(targets(server.answer("topk", source=AWKWARD[2]))) == {*AWKWARD} - {AWKWARD[2]}


def test_info_is_the_commands(server, recipes):
    assert server.answer("info") == json.loads(succeed("info", recipes, "--json").out)


def test_sides(two_sided_server):
    scores = exact_simrank(both_ways([(0, 3), (0, 4), (1, 3), (1, 4), (1, 5), (2, 5)]))
    for side, expected in (("user", scores[0, 1]), ("film", scores[3, 4])):
        (result,) = two_sided_server.answer("topk", side=side, source=1, k=1)["results"]
        assert result == {"source": 1, "target": 2, "score": pytest.approx(expected, abs=0.005)}
    assert two_sided_server.answer("vertices", side="user") == {"results": [1, 2, LARGE]}
    meetings = two_sided_server.answer("explain", side="film", source=1, target=2)["results"]
    assert {(meeting["steps"] % 2, meeting["side"]) for meeting in meetings} == {(1, "user"), (0, "film")}

    for parameters, words in [({}, "side"), ({"side": "film", "normalize": True}, "--normalize")]:
        refusal = two_sided_server.get("topk", source=1, **parameters)
        assert refusal.status_code == 400 and words in refusal.json()["detail"]


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("topk?source=pesto", 404, "Pesto"),
        ("topk?source=", 404, "not in the graph"),
        ("topk?source=%ff%00", 404, "not in the graph"),
        ("explain?source=Pesto&target=Tea", 404, "Tea"),
        ("topk", 422, "source"),
        ("topk?source=Pesto&k=0", 422, "k"),
        (f"topk?source=Pesto&k={limits.MAX_K + 1}", 422, str(limits.MAX_K)),
        ("topk?source=Pesto&normalise=true", 422, "normalise"),
        ("topk?source=Pesto&k=1&k=2", 400, "k has two values"),
        ("topk?source=Pesto&source=Soup", 400, "together"),
        ("topk?source=Pesto&side=film", 400, "side"),
        ("topk?source=Pesto&error=nan", 400, "error"),
        ("topk?source=Pesto&error=0.001", 400, "--error 0.001"),
        ("topk?source=Pesto&method=sampled", 400, "--topk"),
        ("pair?source=Pesto&target=Soup&method=meeting&error=1e-6", 422, "at least 0.001"),
        ("nothing", 404, "Not Found"),
    ],
)
def test_a_wrong_request_gets_a_status_and_a_message(server, address, status, words):
    response = server.client.get(f"/api/{address}")
    assert response.status_code == status and words in response.json()["detail"]


def test_an_unknown_label_comes_with_suggestions(server, two_sided_server):
    assert server.get("topk", source="Pseto").json()["suggestions"] == [{"label": "Pesto", "side": None}]
    refusal = two_sided_server.get("topk", source=3, side="user").json()
    assert refusal["suggestions"] == [{"label": 3, "side": "film"}]


def test_it_only_reads(server):
    for method in ("POST", "PUT", "DELETE"):
        assert {server.client.request(method, path).status_code for path in ("/", "/api/info")} == {405}


@pytest.mark.parametrize("address", ["/", "/api/info", "/api/topk?source=Pesto", "/api/topk?source=Tea"])
def test_head_is_get_without_the_body(server, address):
    head, get = server.client.head(address), server.client.get(address)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert int(head.headers["Content-Length"]) == len(get.content)


def test_a_post_is_answered_as_a_get_is(server, two_sided_server):
    for asked, question in [
        (server, {"source": "Pesto", "k": 2, "exclude": ["Pistou"], "normalize": True}),
        (server, {"source": ["Pesto", "Aioli"], "together": True, "among": "Soup"}),
        (two_sided_server, {"source": LARGE, "side": "user", "among": [2]}),
    ]:
        posted = asked.client.post("/api/topk", json=question).json()
        assert posted == asked.answer("topk", **question) and posted["results"]
    assert server.client.post("/api/topk", json={"source": "Pesto", "among": []}).json()["results"] == []


def test_a_list_too_long_for_an_address_goes_by_post(server):
    among = [AWKWARD[1]] * (limits.MAX_LABELS - 1)
    question = {"source": AWKWARD[3], "exclude": [*among, AWKWARD[2]], "among": [*among, AWKWARD[0]]}
    connection = http.client.HTTPConnection(
        server.url.removeprefix("http://")
    )  # httpx refuses such an address
    with contextlib.closing(connection):
        connection.request("GET", f"/api/topk?{urlencode(question, doseq=True)}")
        refusal = connection.getresponse()
        assert refusal.status == 414 and b"POST" in refusal.read()
        for length, status in ((limits.MAX_ADDRESS_BYTES, 404), (limits.MAX_ADDRESS_BYTES + 1, 414)):
            connection.request("GET", "/api/topk?source=".ljust(length, "x"))
            response = connection.getresponse()
            assert (response.status, bool(response.read())) == (status, True)
    assert targets(server.client.post("/api/topk", json=question).json()) == [AWKWARD[0]]


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ({"json": {"source": "Pesto", "among": ["Soup"] * (limits.MAX_LABELS + 1)}}, 422, "1000"),
        ({"json": {"source": "x" * limits.MAX_BODY_BYTES}}, 413, "2.0 MiB"),
        ({"json": {"source": []}}, 400, "one source"),
        ({"json": {"source": "Pesto", "normalise": True}}, 422, "normalise"),
        ({"json": {"source": "Pesto"}, "params": {"k": 1}}, 400, "in the body"),
        ({"content": b"{", "headers": {"Content-Type": "application/json"}}, 422, "JSON"),
        ({"content": iter([b"{}"])}, 411, "Content-Length"),
        ({"data": {"source": "Pesto"}}, 415, "application/json"),
    ],
)
def test_a_wrong_post_gets_a_status_and_a_message(server, request_, status, words):
    response = server.client.post("/api/topk", **request_)
    assert response.status_code == status and words in response.json()["detail"]


def test_the_openapi_document_has_each_route_with_its_limits(server):
    paths = server.client.get("/openapi.json").json()["paths"]
    assert set(paths) == {
        f"/api/{name}" for name in ("topk", "recommend", "pair", "explain", "vertices", "search", "info")
    }
    parameters = {parameter["name"]: parameter for parameter in paths["/api/topk"]["get"]["parameters"]}
    assert parameters["source"]["required"] and parameters["k"]["schema"]["maximum"] == limits.MAX_K


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9", 200),
        ("LOCALHOST", 200),
        ("[::1]:8000", 200),
        ("example.invalid", 400),
        ("localhost.example.invalid:8000", 400),
        ("127.0.0.1.example.invalid", 400),
        ("localhost:1@example.invalid", 400),
        ("", 400),
    ],
)
def test_the_host_header_is_checked(server, host, status):
    """Only the header differs: each request goes to the test's own server."""
    for path in ("/", "/api/info"):
        assert server.client.get(path, headers={"Host": host}).status_code == status


def test_recommendations_have_names_and_say_what_was_skipped(named_server):
    answer = named_server.answer("recommend", side="user", source=1, among=[3, 9], unknown="skip")
    (row,) = answer["results"]
    assert (row["target"], row["source_name"], row["target_name"]) == (3, "Ann", "Toy Story 2 (1999)")
    assert "skipped 1 label" in answer["notes"][0]
    mean = named_server.answer("topk", side="film", source=[1, 2], together=True, normalize=True)
    assert row["score"] == pytest.approx(mean["results"][0]["score"], abs=0.02)
    assert "--min-degree" in named_server.answer("recommend", side="user", source=1, min_degree=3)["notes"][0]


def test_sources_together_take_weights(named_server):
    question = {"side": "film", "source": [9, 1, 3], "together": True, "unknown": "skip"}
    alone = named_server.answer("pair", side="film", source=3, target=2)["results"][0]
    (row,) = named_server.answer("topk", **question, weights=[5, 0, 0.5])["results"]
    assert row["target"] == 2 and row["score"] == pytest.approx(alone["score"], abs=0.01)
    assert named_server.get("topk", **question, weights=1).status_code == 400
    assert len(named_server.answer("topk", **question, min_degree=9)["notes"]) == 2


def test_vertices_are_found_by_their_names(named_server):
    assert named_server.answer("search", side="film", text="story") == {
        "results": [1, 3],
        "names": ["Toy Story (1995)", "Toy Story 2 (1999)"],
    }
    assert named_server.answer("vertices", k=4)["names"] == ["Ann", "", "", "Toy Story (1995)"]
