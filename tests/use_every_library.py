"""Uses each library that we depend on once. `test_release.py` runs it with their oldest allowed releases.

It runs in a folder that holds `recipes.csv`, and needs nothing that only the tests use but Polars and DuckDB.
"""

import contextlib
import http.client
import json
import re
import subprocess
import sys
from pathlib import Path

import distributed
import duckdb
import networkx
import pandas
import polars
import pyarrow
import pyarrow.parquet
import zarr
import zstandard

import oocsimrank
from oocsimrank.runtime import progress

COMMAND = sys.executable, "-m", "oocsimrank"
STORE = "floors.zarr"


def read_inputs(graph):
    frame = pandas.read_csv("recipes.csv", comment="#").set_axis(["source", "target"], axis=1)
    frame.to_parquet("edges.parquet")
    Path("edges.csv.zst").write_bytes(zstandard.compress(frame.to_csv(index=False).encode()))
    frame.to_excel("edges.xlsx", index=False)
    frame.to_json("edges.jsonl", orient="records", lines=True)
    network = networkx.DiGraph(frame.values.tolist())
    networkx.write_graphml(network, "edges.graphml")
    networkx.write_gml(network, "edges.gml")
    for edges in (
        frame,
        pyarrow.table(frame),
        polars.from_pandas(frame),
        polars.from_pandas(frame).cast(polars.Categorical),
        duckdb.sql("select * from 'edges.parquet'"),
        network,
        "edges.parquet",
        "edges.csv.zst",
        "edges.xlsx",
        "edges.jsonl",
        "edges.graphml",
        "edges.gml",
    ):
        with oocsimrank.convert(edges, "other.zarr", force=True) as other:
            assert other.vertices().tolist() == graph.vertices().tolist(), type(edges)
            assert other.info()["edges"] == len(frame), type(edges)


def hand_on_results(graph):
    alike = graph.join(0.15)
    rows = sorted(alike.to_pandas().itertuples(index=False, name=None))
    assert len(rows) == alike.to_scipy().nnz > 1
    assert sorted(polars.DataFrame(alike).rows()) == rows
    assert sorted(duckdb.sql("select * from alike").fetchall()) == rows
    assert polars.DataFrame(graph.topk("pesto", 2)).shape == (2, 3)
    alike.write("alike.parquet")
    assert pyarrow.parquet.read_table("alike.parquet") == pyarrow.table(alike)
    graph.write_matrix("scores.zarr")
    assert (zarr.open("scores.zarr", mode="r")["scores"][:].diagonal() == 1).all()
    subprocess.run([*COMMAND, "join", STORE, "--threshold", "0.15", "--plot", "alike.svg"], check=True)
    assert "<svg" in Path("alike.svg").read_text()


def serve(graph):
    command = [*COMMAND, "serve", STORE, "--port", "0"]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server,
        contextlib.ExitStack() as stack,
    ):
        stack.callback(server.kill)
        said = server.stderr.readline()
        address = re.search(r"http://(.*)/", said)
        assert address, said

        def ask(method, route, body=None):
            with contextlib.closing(http.client.HTTPConnection(address[1], timeout=300)) as connection:
                connection.request(
                    method, route, body and json.dumps(body), {"Content-Type": "application/json"}
                )
                response = connection.getresponse()
                return response.status, json.loads(response.read() or "null")

        best = 200, {"results": graph.topk("pesto", 1).to_pandas().to_dict("records")}
        assert ask("GET", "/api/topk?source=pesto&k=1") == best
        assert ask("GET", "/api/topk?source=pesto&among=pistou&among=pesto") == best
        assert ask("POST", "/api/topk", {"source": "pesto", "among": ["pistou"]}) == best
        assert ask("HEAD", "/api/info") == (200, None)
        assert ask("GET", "/api/topk?source=pesto&normalise=true")[0] == 422
        assert ask("GET", "/api/topk?source=pesto" + "&exclude=pistou" * 5000)[0] == 414
        assert "/api/topk" in ask("GET", "/openapi.json")[1]["paths"]


def index_on_a_cluster(graph):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.Client(n_workers=1, **loopback) as client:
        other = oocsimrank.convert("recipes.csv", "other.zarr", force=True, memory="512MiB")
        other.build_index(client=client)
    assert other.topk("pesto").scores.tolist() == graph.topk("pesto").scores.tolist()


if __name__ == "__main__":
    progress._QUIET_SECONDS = progress._LOG_SECONDS = 0
    with oocsimrank.convert("recipes.csv", STORE, progress=True) as recipes:
        recipes.build_index()
        for step in (read_inputs, hand_on_results, serve, index_on_a_cluster):
            step(recipes)
