"""Weighted and bipartite stores, against exact rational arithmetic on the same rows."""

import collections
import itertools
import re
import sys
from fractions import Fraction

import numpy as np
import pytest
import zarr

from oocsimrank.errors import InputError
from oocsimrank.ingest import shares, stages
from oocsimrank.ingest import weights as edge_weights
from oocsimrank.ingest.source import Vertices
from oocsimrank.runtime.budget import Budget
from oocsimrank.store.layout import Store
from tests.ingest.converting import (
    AMPLE,
    STAR,
    TINY,
    column,
    convert,
    convert_in_steps,
    files,
    random_batches,
    read_back,
    spelt,
    stored_labels,
)

SIDES = ("a", "b")
WEIGHTS = {
    "ratings": lambda rng, n: rng.integers(0, 11, n) / 2,
    "twelve orders": lambda rng, n: 10 ** rng.uniform(-6, 6, n),
    "near overflow": lambda rng, n: sys.float_info.max * rng.uniform(0.5, 1, n),
    "subnormal": lambda rng, n: 5e-324 * rng.integers(1, 9, n),
    "any": lambda rng, n: 10 ** rng.uniform(-300, 300, n),
}


def with_weights(batches, kind):
    rng = np.random.default_rng(0)
    return [
        [(*pair, w) for pair, w in zip(batch, WEIGHTS[kind](rng, len(batch)), strict=True)]
        for batch in batches
    ]


def two_sided(first_kinds, second_kinds, edges=600):
    return [
        [(first[0], second[1]) for first, second in zip(*batches, strict=True)]
        for batches in zip(
            random_batches(first_kinds, 1, edges), random_batches(second_kinds, 2, edges), strict=True
        )
    ]


def exact_graph(batches, undirected=False, reverse=False, sides=None):
    """The labels in order, and each edge's weight."""
    rows = list(itertools.chain(*batches))
    text = [any(isinstance(row[end], bytes) for row in rows) for end in (0, 1)]
    labels, weights = set(), collections.Counter()
    for row in rows:
        ends = [spelt(row[end]) if (text[end] if sides else any(text)) else row[end] for end in (0, 1)]
        u, v = zip(sides, ends, strict=True) if sides else ends
        labels |= {u, v}
        for edge in {(u, v), (v, u)} if undirected or sides else {(v, u) if reverse else (u, v)}:
            weights[edge] += Fraction(row[2] if len(row) == 3 else 1)
    return sorted(labels), +weights


def exact_shares(weights, damp_hubs):
    out_degrees, totals = collections.Counter(source for source, _ in weights), collections.Counter()
    if damp_hubs:
        weights = {edge: weight / Fraction(out_degrees[edge[0]] ** 0.5) for edge, weight in weights.items()}
    for (_, target), weight in weights.items():
        totals[target] += weight
    return {edge: weight / totals[edge[1]] for edge, weight in weights.items()}


def check_weighted(path, batches, damp_hubs=False, weighted=True, **options):
    labels, weights = exact_graph(batches, **options)
    exact = exact_shares(weights if weighted else dict.fromkeys(weights, Fraction(1)), damp_hubs)
    assert read_back(path) == (labels, set(exact))
    group, ids = zarr.open(str(path), mode="r"), {label: i for i, label in enumerate(labels)}
    edges = sorted((ids[u], ids[v], share) for (u, v), share in exact.items())
    if weighted:
        sums = (weights[edge] for edge in sorted(weights, key=lambda edge: edge[::-1]))
        rounded = [float(total) if total <= sys.float_info.max else np.inf for total in sums]
        np.testing.assert_allclose(group["in/weights"][:], rounded, rtol=3e-16)
    stored = group["out/shares"][:]
    assert stored.min() > 0
    np.testing.assert_allclose(stored, [float(edge[2]) for edge in edges], rtol=1e-7, atol=1e-25)
    lists = itertools.groupby(sorted(edges, key=lambda edge: edge[1]), key=lambda edge: edge[1])
    sums = [total for _, own in lists for total in itertools.accumulate(float(edge[2]) for edge in own)]
    cumulative = group["in/cumulative"][:]
    assert np.abs(cumulative - np.minimum(2**32 - 1, 2**32 * np.array(sums))).max() < 0.501
    assert (cumulative[np.unique(group["in/offsets"][:])[1:] - 1] == 2**32 - 1).all()


@pytest.mark.parametrize(
    ("kinds", "weights"), list(zip(["dense", "gaps wide", "text", "gaps text", "gaps"], WEIGHTS, strict=True))
)
def test_shares_are_right_and_the_same_whatever_the_budget_and_order(tmp_path, kinds, weights):
    batches = with_weights(random_batches(kinds, 3, 3000), weights)
    convert(batches, tmp_path / "ample", weighted=True)
    check_weighted(tmp_path / "ample", batches)
    for threads, order in ((1, batches), (3, [batch[::-1] for batch in batches[::-1]])):
        convert(order, tmp_path / str(threads), Budget(200_000, threads, 0), weighted=True)
        assert files(tmp_path / str(threads)) == files(tmp_path / "ample")


@pytest.mark.parametrize("kinds", ["gaps", "gaps text"])
@pytest.mark.parametrize("option", ["undirected", "reverse"])
def test_weights_follow_the_direction_and_a_self_loop_counts_once(tmp_path, kinds, option):
    batches = [[(1, 1, 3.0), (2, 1, 1.0)], *with_weights(random_batches(kinds, 4, 600), "ratings")]
    convert(batches, tmp_path / "s", TINY, weighted=True, **{option: True})
    check_weighted(tmp_path / "s", batches, **{option: True})


def test_a_list_and_an_edge_whose_rows_fill_many_batches(tmp_path, monkeypatch):
    for module in (shares, edge_weights):
        monkeypatch.setattr(module, "SLICE_ROWS", 500)
    pairs = [(7, 3)] * 6000 + [(source, 3) for source in range(4000)] + [(1, 2), (3, 4), (5, 4)]
    batches = with_weights([pairs], "twelve orders")
    convert(batches, tmp_path / "tiny", TINY, weighted=True)
    check_weighted(tmp_path / "tiny", batches)
    convert(batches, tmp_path / "ample", weighted=True)
    assert files(tmp_path / "tiny") == files(tmp_path / "ample")


def test_rows_without_weights_weigh_one(tmp_path):
    batches = [[(0, 2), (0, 2), (1, 2)], [(1, 2, 5.0)]]
    assert "2 edges, 2 repeats merged" in convert(batches, tmp_path / "s", weighted=True)
    assert zarr.open(tmp_path / "s/out/shares", mode="r")[:].tolist() == [0.25, 0.75]
    assert zarr.open(tmp_path / "s/in/weights", mode="r")[:].tolist() == [2, 6]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("kinds", "options"), [("gaps", {}), ("text", {"sides": SIDES})])
def test_damped_hubs_count_each_out_link_once(tmp_path, kinds, options, weighted):
    batches = two_sided(kinds, "gaps")
    batches = with_weights(batches, "ratings") if weighted else batches
    options = {**options, "weighted": weighted, "damp_hubs": True}
    for name, budget in (("ample", AMPLE), ("tiny", TINY)):
        assert "damped hubs" in convert(batches, tmp_path / name, budget, **options)
    check_weighted(tmp_path / "tiny", batches, **options)
    assert files(tmp_path / "tiny") == files(tmp_path / "ample")


def test_weight_zero_is_no_edge(tmp_path):
    notices = convert([[(b"a", b"bb", 0.0), (b"ccc", b"a", 2.0)]], tmp_path / "s", weighted=True)
    assert "3 vertices, 1 edge, 0 repeats" in notices and "1 row of weight 0" in notices
    with pytest.raises(InputError, match="every weight is 0"):
        convert([[(0, 1, 0.0)]], tmp_path / "none", weighted=True)


def test_an_unweighted_store_has_no_weights(tmp_path):
    convert(STAR, tmp_path / "s")
    assert not [name for name in files(tmp_path / "s") if re.search("cumulative|shares|weights", name)]


@pytest.mark.parametrize(
    ("first", "second", "kind"),
    [
        ("dense dense", "dense gaps", "integer"),
        ("gaps wide", "dense dense", "integer"),
        ("gaps gaps gaps", "gaps wide text", "mixed"),
        ("text text", "dense wide", "mixed"),
        ("dense text dense", "wide wide text", "text"),
    ],
)
def test_each_side_has_labels_of_its_own(tmp_path, first, second, kind):
    batches = two_sided(first, second, 2000)
    labels, edges = exact_graph(batches, sides=SIDES)
    notices = convert(batches, tmp_path / "ample", sides=SIDES)
    assert read_back(tmp_path / "ample") == (labels, set(edges))
    store, count = Store.open(tmp_path / "ample"), sum(side == "a" for side, _ in labels)
    assert (store.sides, store.document["labels"]) == (
        {"a": range(count), "b": range(count, len(labels))},
        kind,
    )
    assert f"{2 * sum(map(len, batches)) - len(edges):,} repeats merged, 0 self-loops" in notices
    convert(batches, tmp_path / "tiny", TINY, sides=SIDES, reverse=True)
    assert Store.open(tmp_path / "tiny").content == store.content


def test_small_integer_sides_need_no_dictionary(tmp_path, monkeypatch):
    monkeypatch.delattr(stages, "Dictionary")
    convert([Vertices(range(3), 1), [(1, 1)]], tmp_path / "s", sides=SIDES)
    labels, edges = read_back(tmp_path / "s")
    assert labels == [("a", 1), ("b", 0), ("b", 1), ("b", 2)]
    assert edges == {(("a", 1), ("b", 1)), (("b", 1), ("a", 1))}


def test_declared_vertices_stay_on_their_side_when_it_turns_to_text(tmp_path):
    batches = [
        Vertices(range(9, 11), 0),
        Vertices(range(9, 11), 1),
        Vertices(column([b"x"], True), 1),
        [(1, 1)],
    ]
    convert(batches, tmp_path / "s", TINY, sides=SIDES)
    labels = [label for _, label in stored_labels(zarr.open(tmp_path / "s", mode="r"))]
    assert labels == [1, 9, 10, b"1", b"10", b"9", b"x"]


@pytest.mark.parametrize(
    ("first", "second", "sides"),
    [("gaps", "gaps", None), ("gaps", "dense", SIDES), ("gaps wide gaps", "dense dense text", SIDES)],
)
def test_resumes_from_every_checkpoint(tmp_path, always_saving, first, second, sides):
    batches = with_weights(two_sided(first, second), "ratings")
    calm = convert(batches, tmp_path / "calm", weighted=True, sides=sides)
    check_weighted(tmp_path / "calm", batches, sides=sides)
    assert convert_in_steps(batches, tmp_path / "s", weighted=True, sides=sides).endswith(
        calm.split(": ", 1)[1]
    )
    assert files(tmp_path / "s") == files(tmp_path / "calm")
