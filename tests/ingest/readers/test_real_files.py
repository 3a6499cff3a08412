import numpy as np
import pytest

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import open_edges
from oocsimrank.ingest.source import Edges, ReadOptions
from oocsimrank.runtime.parallel.workers import Workers


@pytest.mark.parametrize(
    ("name", "options", "vertices", "edges"),
    [
        ("snap/ca-GrQc.txt", {}, 5242, 28980),
        ("snap/as20000102.txt", {"undirected": True}, 6474, 26467),
        ("snap/email-Enron.txt.gz", {}, 36692, 367662),
        ("snap/soc-Slashdot0902.jlg", {"skip_lines": 1}, 82168, 948464),
        ("webgraph/harvard500.graph", {}, 500, 2636),
        ("formats/karate.mtx", {}, 34, 156),
        ("formats/ca-netscience.mtx", {}, 379, 1828),
        ("formats/west0067.mtx", {}, 67, 294),
        ("formats/out.ucidata-zachary", {}, 34, 156),
        ("formats/out.foodweb-baydry", {}, 128, 2137),
        ("formats/out.moreno_innovation_innovation", {}, 241, 1098),
        ("formats/out.moreno_crime_crime", {}, 1380, 2952),
        ("formats/fb-pages-food.edges", {}, 620, 2102),
        ("formats/cit-DBLP.edges", {}, 12591, 49743),
        ("formats/cora.cites", {}, 2708, 5429),
        ("formats/quaker-edges.csv", {}, 96, 162),
        ("formats/marsden-edges.csv", {"undirected": True}, 269, 4348),
        ("formats/air-routes-latest-edges.csv", {}, 3742, 57645),
        ("formats/neo4j-admin-person_knows_person.csv", {}, 39, 86),
        ("formats/neo4j-actors.csv", {"columns": ("person", "movie")}, 140, 172),
        ("formats/karate.adjlist", {}, 34, 156),
        ("formats/foras-citations.edges.parquet", {}, 11823, 75617),
        ("similar/cora.npz", {}, 2708, 5429),
        ("similar/wikispeedia/links.tsv", {}, 4589, 119879),
    ],
)
def test_counts(read, real_file, name, options, vertices, edges):
    result = read(real_file(name), **options)
    opposite = [edge[::-1] for edge in result.edges] if options.get("undirected") else []
    assert (len(result.vertices), len({*result.edges, *opposite})) == (vertices, edges)
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("snap/soc-Epinions1.TRUNCATED.txt.gz", "truncated"),
        ("snap/soc-Slashdot0902.jlg", "--skip-lines 1"),
        ("formats/neo4j-actors.csv", "'movie', 'roles', 'person'.*--columns"),
    ],
)
def test_refusals(read, real_file, name, message):
    with pytest.raises(InputError, match=message):
        read(real_file(name))


def test_a_type_column_that_says_undirected_is_reported(read, real_file):
    path = real_file("formats/marsden-edges.csv")
    assert "--undirected" in read(path).warnings
    assert "--undirected" not in read(path, undirected=True).warnings


def test_ratings_have_sides_and_weights(read, real_file):
    result = read(real_file("similar/movielens/ratings.csv"), bipartite=True, weighted=True)
    assert (result.sides, *map(len, result.by_side)) == (("userId", "movieId"), 610, 9724)
    assert (min(result.weights), max(result.weights)) == (0.5, 5)


def test_negative_weights_are_refused(read, real_file):
    with pytest.raises(InputError, match=r"line \d+: .* has the weight '-"):
        read(real_file("formats/soc-sign-bitcoinotc.csv"), weighted=True)


def edge_keys(path, reverse=False):
    with Workers(1) as workers:
        batches = [
            batch for batch in open_edges(path, ReadOptions(), workers).batches if isinstance(batch, Edges)
        ]
    return np.concatenate(
        [b.targets << 32 | b.sources if reverse else b.sources << 32 | b.targets for b in batches]
    )


def test_a_bvgraph_equals_its_text_form(real_file):
    decoded = edge_keys(real_file("webgraph/2006/cnr-2000.graph"))
    assert len(decoded) == 3216152
    assert np.array_equal(decoded, edge_keys(real_file("webgraph/2006/cnr-2000.graph-txt.gz")))


def test_a_bvgraph_equals_its_transpose_reversed(real_file):
    transposed = edge_keys(real_file("webgraph/cnr-2000-t.graph"), reverse=True)
    assert np.array_equal(edge_keys(real_file("webgraph/cnr-2000.graph")), np.sort(transposed))
