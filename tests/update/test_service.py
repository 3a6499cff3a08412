"""A server answers from one graph or the next, with no gap, while they replace each other."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx

import oocsimrank
from tests.server.running import serving

_CLIENTS = 8


def score_after(updates):
    """Vertices 1 and 2 share one in-neighbour, and each update gives 2 another, which shifts all ids."""
    return round(0.6 / (1 + updates), 6)


def test_eight_clients_miss_no_answer_while_updates_and_a_conversion_land(tmp_path):
    graph, done = oocsimrank.convert([(0, 1), (0, 2)], tmp_path / "s"), threading.Event()
    graph.build_index(normalize=True)
    questions = [
        ("pair", {"source": 1, "target": 2}),
        ("topk", {"source": 1}),
        ("explain", {"source": 1, "target": 2}),
        ("topk", {"source": 1, "normalize": True}),
        ("vertices", {"prefix": "1"}),
        ("info", {}),
    ]

    def ask(first):
        scores = set()
        with httpx.Client(base_url=server.url, timeout=300, trust_env=False) as client:
            for route, parameters in itertools.islice(itertools.cycle(questions), first, None):
                response = client.get(f"/api/{route}", params=parameters)
                assert response.status_code == 200, response.text
                if route in ("pair", "topk") and "normalize" not in parameters:
                    (result,) = response.json()["results"]
                    assert result["target"] == 2
                    scores.add(result["score"])
                if done.wait(0.005):
                    return scores

    def wait_for(updates):
        deadline = time.monotonic() + 60
        while server.answer("pair", source=1, target=2)["results"][0]["score"] != score_after(updates):
            assert time.monotonic() < deadline

    with serving(tmp_path / "s") as server, ThreadPoolExecutor(_CLIENTS) as pool:
        for route, parameters in questions:
            server.answer(route, **parameters)
        clients = [pool.submit(ask, first) for first in range(_CLIENTS)]
        try:
            for updates in (1, 2, 3):
                graph.update([(-updates, 2)])
                wait_for(updates)
            converted = oocsimrank.convert([(0, 1), (0, 2)], tmp_path / "s", force=True)
            time.sleep(0.05)  # longer than the server takes to notice
            wait_for(3)
            assert server.answer("info")["updates"] == 3
            converted.build_index(normalize=True)
            wait_for(0)
        finally:
            done.set()
        assert set().union(*(client.result() for client in clients)) <= set(map(score_after, range(4)))
