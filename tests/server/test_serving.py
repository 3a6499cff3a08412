"""The server as a process: how it starts, refuses load, follows its store and stops."""

import contextlib
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import psutil
import pytest

import oocsimrank
from oocsimrank.server import limits
from tests.cli.running import run
from tests.graphs import star
from tests.server.running import serving

HOLD_QUERIES = """
import pathlib, time
from oocsimrank.runtime.interruption import check_stopping
from oocsimrank.server import limits, questions

def answer(self, graph) -> str:
    pathlib.Path({folder!r}, "started").touch()
    while not pathlib.Path({folder!r}, "released").exists():
        check_stopping()
        time.sleep(0.01)
    return "answered"

questions.InfoQuestion.answer = answer
limits.MAX_WAITING = 2
"""
INFO = "GET /api/info HTTP/1.1\r\nHost: localhost\r\n\r\n"
FEW_PLACES = """
from oocsimrank.server import limits
limits.MAX_CONNECTIONS, limits.MAX_IDLE_SECONDS, limits.MAX_HELD_BODY_BYTES = 4, {seconds}, 100
"""
LISTEN_ON_LOOPBACK_ANYWAY = """
import socket
create_server = socket.create_server
socket.create_server = lambda address, **options: create_server(("127.0.0.1", 0))
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def listening(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    return [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]


def sending(server, text):
    """A connection that has sent this much of a request."""
    client = socket.create_connection(("127.0.0.1", server.client.base_url.port), timeout=60)
    client.sendall(text.encode())
    return client


def test_by_default_it_listens_on_loopback_only(server):
    assert listening(server) == ["127.0.0.1"] and "login" not in server.said


def test_elsewhere_it_warns_and_takes_any_host(recipes):
    with serving(recipes, "--host", "0.0.0.0", prelude=LISTEN_ON_LOOPBACK_ANYWAY) as server:
        assert listening(server) == ["127.0.0.1"] and "no login" in server.said
        assert server.client.get("/", headers={"Host": "example.invalid"}).status_code == 200


def test_it_refuses_to_start_with_a_reason(server, recipes, tmp_path):
    assert run("serve", recipes, "--port", server.url.rpartition(":")[2]).failed(1, "in use", "--port")
    assert run("serve", recipes, "--port", 65536).failed(2, "port")
    assert run("serve", tmp_path / "missing.zarr", "--port", 0).failed(1, "does not exist")
    least = -(-(server.answer("info")["least_memory"] + limits.SERVER_BYTES) >> 20)
    for memory in (1, least - 1):
        assert run("serve", recipes, "--port", 0, "--memory", f"{memory}MiB").failed(
            1, f"--memory {least}MiB"
        )


def test_a_full_queue_is_refused_at_once(recipes, tmp_path):
    prelude = HOLD_QUERIES.format(folder=str(tmp_path))
    with serving(recipes, "--threads", 1, prelude=prelude) as server, ThreadPoolExecutor(5) as pool:
        responses = (
            done.result() for done in as_completed([pool.submit(server.get, "info") for _ in range(5)])
        )
        for refusal in (next(responses), next(responses)):  # one query runs and two wait
            assert refusal.status_code == 503 and "busy" in refusal.json()["detail"]
            assert refusal.headers["Retry-After"] == "1"
        assert server.client.get("/").status_code == 200
        (tmp_path / "released").touch()
        assert [response.json() for response in responses] == ["answered"] * 3
        assert server.answer("info") == "answered"


def test_a_query_is_given_up_when_its_client_leaves(recipes, tmp_path):
    with serving(recipes, "--threads", 1, prelude=HOLD_QUERIES.format(folder=str(tmp_path))) as server:
        with sending(server, INFO), sending(server, INFO):  # one runs and one waits
            wait_until((tmp_path / "started").exists)
        assert server.answer("topk", source="Pesto")["results"]  # on the only thread
        server.process.terminate()
        assert (server.process.wait(60), server.process.stderr.read()) == (0, "")


def test_idle_connections_make_room_and_a_busy_one_stays(recipes, tmp_path):
    prelude = HOLD_QUERIES.format(folder=str(tmp_path)) + FEW_PLACES.format(seconds=3600)
    with serving(recipes, prelude=prelude) as server, contextlib.ExitStack() as stack:
        busy = stack.enter_context(sending(server, INFO))
        wait_until((tmp_path / "started").exists)
        idle = [stack.enter_context(sending(server, "")) for _ in range(8)]
        assert server.client.get("/").status_code == 200
        assert idle[0].recv(1) == b""
        (tmp_path / "released").touch()
        assert busy.recv(12) == b"HTTP/1.1 200"


def test_a_request_that_never_ends_is_dropped_and_frees_its_memory(recipes, tmp_path):
    prelude = HOLD_QUERIES.format(folder=str(tmp_path)) + FEW_PLACES.format(seconds=0.5)
    post = "POST /api/topk HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{{"
    with serving(recipes, prelude=prelude) as server, ThreadPoolExecutor(1) as pool:
        slow = pool.submit(server.answer, "info")
        wait_until((tmp_path / "started").exists)
        for start in ("", "GET /api/in", post.format(100)):
            with sending(server, start) as client:
                assert client.recv(1) == b""
        (tmp_path / "released").touch()
        assert slow.result() == "answered"
        with sending(server, post.format(101)) as client:
            assert client.recv(12) == b"HTTP/1.1 503"
        assert server.client.post("/api/topk", json={"source": "Tea"}).status_code == 404


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_lets_a_query_finish_and_ends_with_status_0(recipes, tmp_path, number):
    prelude = HOLD_QUERIES.format(folder=str(tmp_path))
    with serving(recipes, prelude=prelude) as server, ThreadPoolExecutor(1) as pool:
        asked = pool.submit(server.answer, "info")
        wait_until((tmp_path / "started").exists)
        server.process.send_signal(number)
        wait_until(lambda: not listening(server))
        time.sleep(1.5)  # other commands are ended by force before this
        (tmp_path / "released").touch()
        assert asked.result() == "answered"
        assert (server.process.wait(60), server.process.stderr.read()) == (0, "")


def test_it_follows_its_store(tmp_path):
    path = tmp_path / "graph.zarr"
    with oocsimrank.convert(star(2), path) as graph, serving(path) as server:

        def score(source=1, target=2):
            return server.answer("pair", source=source, target=target)["results"][0]["score"]

        def generation(route):
            return server.get(route).headers["Store-Generation"]

        assert "no index" in server.get("topk", source=1).json()["detail"]
        graph.build_index()
        assert score() == 0.6
        first = generation("info")
        assert generation("vertices") == first
        graph.build_index(decay=0.8, force=True)
        assert score() == 0.8 and generation("vertices") != first

        with oocsimrank.convert(np.array([(0, 7), (0, 8), (1, 8)]), path, force=True) as other:
            other.build_index()
        assert score(7, 8) == 0.3 and server.get("topk", source=2).status_code == 404


def test_damage_is_status_500_and_names_the_file(recipes, tmp_path):
    path = shutil.copytree(recipes, tmp_path / "graph.zarr")
    shard = path / "in" / "ids" / "c.0"
    shard.write_bytes(bytes(8) + shard.read_bytes()[8:])
    with serving(path) as server:
        response = server.get("topk", source="Pesto")
        assert response.status_code == 500 and str(shard) in response.json()["detail"]
