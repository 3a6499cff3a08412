"""How useful the answers are, on graphs whose right answers are known: `python -m bench.quality DATA`.

DATA holds `movielens/` (ml-latest-small), `wikispeedia/`, `cora.npz`, `gowalla/` (LightGCN's split) and
`restaurants.csv`. SimRank comes from the product's public calls. SciPy computes the other methods.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import scipy.sparse

import oocsimrank

METHODS = ("Plain", "Normalized", "Cosine", "Popularity")
RP3_BETA = 0.1
"""The best of 0 to 0.6 on a sample of Gowalla's test set, which favours that method."""

Neighbours = dict[str, Any]
"""For each method, a sparse matrix whose row u holds the scores of the top k of u."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--decay", type=float, default=0.6)
    parts = {"neighbours": neighbour_lists, "recommend": gowalla, "duplicates": restaurants, "titles": titles}
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    if missed := [miss for name in arguments.only for miss in parts[name](arguments.data, arguments.decay)]:
        sys.exit(f"missed the target: {'; '.join(missed)}")


def gowalla(data: Path, decay: float) -> list[str]:
    """Recall at 20 over all users, and the processor time of `recommend_all`."""
    train, test = (
        pandas.read_parquet(data / "gowalla" / f"{name}.parquet").to_numpy() for name in ("train", "test")
    )
    shape = tuple(np.concatenate([train, test]).max(axis=0) + 1)
    seen, wanted = (_adjacency(edges[:, 0], edges[:, 1], shape) for edges in (train, test))

    def recall(users: Any, items: Any) -> float:
        hits, counts = (wanted * _adjacency(users, items, shape)).sum(axis=1), wanted.sum(axis=1)
        return float(np.mean(hits[counts > 0] / counts[counts > 0]))

    with _indexed(train, decay, sides=("user", "item"), damp_hubs=True) as graph:
        graph.side("user").recommend(int(train[0, 0]))  # loads the kernels
        began = time.process_time()
        offers = graph.side("user").recommend_all(20).to_pandas()
        seconds = time.process_time() - began
    ours = recall(offers.source, offers.target)
    print(f"Gowalla, recall at 20 of {shape[0]:,} users")
    print(f"  SimRank with damped hubs: {ours:.3f} in {seconds:.0f} s", flush=True)
    by_user, by_item = np.maximum(1, seen.sum(axis=1))[:, None], np.maximum(1, seen.sum(axis=0))
    unit = seen / np.sqrt(by_item)
    others = {"cosine": (unit, unit), "RP3beta": (seen / by_item, seen / by_user / by_item**RP3_BETA)}
    for method, (to_users, to_items) in others.items():
        began = time.process_time()
        figure = recall(*_three_steps(seen, to_users.T.tocsr(), to_items.tocsr()))
        print(f"  {method}: {figure:.3f} in {time.process_time() - began:.0f} s", flush=True)
    return ["Gowalla's recall"] * (ours < 0.162) + ["Gowalla's time"] * (seconds > 180)


def _three_steps(seen: Any, to_users: Any, to_items: Any, k: int = 20, block: int = 256) -> tuple[Any, Any]:
    """Each user's best unseen items, by paths through an item of theirs and another of its users."""
    best = []
    for first in range(0, seen.shape[0], block):
        own = seen[first : first + block]
        scores = (own @ to_users @ to_items).toarray()
        scores[own.nonzero()] = -1
        best.append(np.argpartition(-scores, k, axis=1)[:, :k].copy())
    return np.repeat(np.arange(seen.shape[0]), k), np.concatenate(best).ravel()


def restaurants(data: Path, decay: float) -> list[str]:
    """A record is linked to the distinct words of its fields. The F1 is that of the best threshold."""
    table = pandas.read_csv(data / "restaurants.csv", skipinitialspace=True, dtype=str).fillna("")
    texts = table.drop(columns="unique_id").agg(" ".join, axis=1)
    links = pandas.DataFrame(
        [
            (record, word)
            for record, text in enumerate(texts)
            for word in set(re.findall(r"\w+", text.lower()))
        ],
        columns=["record", "word"],
    )
    entity = table.unique_id.to_numpy()
    duplicates = np.triu(entity[:, None] == entity, 1)

    def best_f1(firsts: Any, seconds: Any, scores: Any) -> tuple[float, float]:
        order = np.argsort(-scores)
        hits, scores = np.cumsum(entity[firsts[order]] == entity[seconds[order]]), scores[order]
        f1 = 2 * hits / (np.arange(1, len(hits) + 1) + duplicates.sum())
        f1[:-1][scores[:-1] == scores[1:]] = 0  # no threshold parts equal scores
        return float(f1.max()), float(scores[f1.argmax()])

    figures = {}
    for method, damp_hubs in (("SimRank with damped hubs", True), ("SimRank", False)):
        with _indexed(links, decay, bipartite=True, damp_hubs=damp_hubs) as graph:
            pairs = graph.side("record").join(0.3, normalize=True).to_pandas()
        figures[method] = best_f1(*(pairs[name].to_numpy() for name in ("source", "target", "score")))
    words, word_ids = np.unique(links.word, return_inverse=True)
    has_word = _adjacency(links.record, word_ids, (len(table), len(words))).toarray()
    counts, above = has_word.sum(axis=0), np.triu_indices(len(table), 1)
    weights = {
        "TF-IDF cosine": 1 + np.log((1 + len(table)) / (1 + counts)),
        "cosine with damped hubs": counts**-0.5,
    }
    for method, weight in weights.items():
        unit = has_word * weight / np.linalg.norm(has_word * weight, axis=1, keepdims=True)
        figures[method] = best_f1(above[0], above[1], (unit @ unit.T)[above].round(6))
    print("Restaurants, best F1 of the pairs")
    for method, (f1, threshold) in figures.items():
        print(f"  {method}: {f1:.3f} at {threshold:.2f}", flush=True)
    return ["the restaurants' F1"] * (figures["SimRank with damped hubs"][0] < 0.94)


def titles(data: Path, decay: float) -> list[str]:
    """From MovieLens's two files to the titles most like Toy Story, in four commands."""
    files = data.resolve() / "movielens"
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "films.zarr"
        for command in (
            ["convert", files / "ratings.csv", store],
            ["index", store, "--normalize", "--decay", decay],
            ["names", store, files / "movies.csv", "--side", "movieId"],
            ["topk", store, 1, "--side", "movieId", "--normalize", "-k", 5],
        ):
            line = [sys.executable, "-m", "oocsimrank", *map(str, [*command, "--quiet"])]
            answer = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(answer, end="", flush=True)
    return ["Toy Story's titles"] * (answer.count("Toy Story (1995)") < 5)


def neighbour_lists(data: Path, decay: float) -> list[str]:
    tasks: dict[str, tuple[Callable[[Path, float], dict[str, float]], float]] = {
        "MovieLens, recall at 20": (movielens, 0.19),
        "Wikispeedia, top 10 in the same top-level subject": (wikispeedia, 0.52),
        "Cora undirected, top 10 in the same class": (cora, 0.70),
    }
    print(f"| | {' | '.join(METHODS)} | Target for normalized |\n{'|---' * (len(METHODS) + 2)}|")
    missed = []
    for name, (task, target) in tasks.items():
        figures = task(data, decay)
        print(f"| {name} | {' | '.join(f'{figures[method]:.3f}' for method in METHODS)} | {target:.2f} |")
        if figures["Normalized"] < target:
            missed.append(name)
    return missed


def movielens(data: Path, decay: float) -> dict[str, float]:
    """A random fifth of the ratings is held out. A user's unseen films are ranked by their summed scores in
    the top 50 of each film that the user rated. Recall is the mean over users with a held-out film."""
    ratings = pandas.read_csv(data / "movielens" / "ratings.csv")
    is_held_out = np.random.default_rng(0).random(len(ratings)) < 0.2
    seen, held_out = ratings[~is_held_out], ratings[is_held_out]
    users, user_ids = np.unique(seen.userId, return_inverse=True)
    films, film_ids = np.unique(seen.movieId, return_inverse=True)
    rated = _adjacency(user_ids, film_ids, (len(users), len(films)))

    neighbours = _simrank(seen[["userId", "movieId"]], 50, decay, side="movieId") | _cosine(rated, 50)
    appeal = {method: (rated @ matrix).toarray() for method, matrix in neighbours.items()}
    appeal["Popularity"] = np.tile(rated.sum(axis=0), (len(users), 1))
    wanted = held_out.groupby("userId").movieId.agg(set)

    def recall(scores: Any) -> float:
        scores[rated.nonzero()] = -1
        offered = dict(zip(users, films[np.argsort(-scores, axis=1, kind="stable")[:, :20]], strict=True))
        return float(np.mean([len(liked & {*offered[user]}) / len(liked) for user, liked in wanted.items()]))

    return {method: recall(scores) for method, scores in appeal.items()}


def wikispeedia(data: Path, decay: float) -> dict[str, float]:
    """An article's class is the top-level subject of its first category."""
    links, categories = (
        pandas.read_csv(data / "wikispeedia" / name, sep="\t", comment="#", header=None).to_numpy()
        for name in ("links.tsv", "categories.tsv")
    )
    articles, edges = np.unique(links, return_inverse=True)
    categories = categories[np.unique(categories[:, 0], return_index=True)[1]]
    categories = categories[pandas.Index(categories[:, 0]).isin(articles)]
    subjects, subject_ids = np.unique([path.split(".")[1] for path in categories[:, 1]], return_inverse=True)
    has_subject = _adjacency(
        np.searchsorted(articles, categories[:, 0]), subject_ids, (len(articles), len(subjects))
    )
    return _agreement(edges.reshape(-1, 2), has_subject, decay)


def cora(data: Path, decay: float) -> dict[str, float]:
    with np.load(data / "cora.npz") as arrays:
        cites = scipy.sparse.csr_array((arrays["adj_data"], arrays["adj_indices"], arrays["adj_indptr"]))
        classes = arrays["labels"]
    edges = np.column_stack(cites.nonzero())
    has_class = _adjacency(np.arange(len(classes)), classes, (len(classes), classes.max() + 1))
    return _agreement(np.concatenate([edges, edges[:, ::-1]]), has_class, decay)


def _agreement(edges: Any, has_class: Any, decay: float, k: int = 10) -> dict[str, float]:
    """The share of the top k that is in the class of its source, over sources with a class and an in-link.

    A place that a method leaves empty counts as wrong.
    """
    size = has_class.shape[0]
    links = _adjacency(edges[:, 0], edges[:, 1], (size, size))
    degrees = links.sum(axis=0)
    neighbours = _simrank(edges, k, decay) | _cosine(links, k)
    neighbours["Popularity"] = _top_k(np.tile(degrees, (size, 1)), k)
    agree = (has_class @ has_class.T).toarray() > 0
    sources = (degrees > 0) & (has_class.sum(axis=1) > 0)
    return {
        method: float((agree[sources] & (matrix[sources].toarray() > 0)).sum() / k / sources.sum())
        for method, matrix in neighbours.items()
    }


@contextlib.contextmanager
def _indexed(edges: Any, decay: float, **options: Any) -> Iterator[oocsimrank.Graph]:
    with (
        tempfile.TemporaryDirectory() as folder,
        oocsimrank.convert(edges, Path(folder) / "graph.zarr", **options) as graph,
    ):
        graph.build_index(decay=decay, normalize=True)
        yield graph


def _simrank(edges: Any, k: int, decay: float, side: str | None = None) -> Neighbours:
    with _indexed(edges, decay, bipartite=side is not None) as graph:
        view = graph if side is None else graph.side(side)
        return {
            method: view.topk_all(k, normalize=normalize).to_scipy()
            for method, normalize in (("Plain", False), ("Normalized", True))
        }


def _cosine(links: Any, k: int) -> Neighbours:
    unit = (links / np.sqrt(np.maximum(1, links.sum(axis=0)))).tocsr()
    return {"Cosine": _top_k((unit.T @ unit).toarray(), k)}


def _top_k(scores: Any, k: int) -> Any:
    """As the product ranks: without the source and without zeros, and equal scores in label order."""
    np.fill_diagonal(scores, 0)
    for row in scores:
        row[np.argsort(-row.round(6), kind="stable")[k:]] = 0
    return scipy.sparse.csr_array(scores)


def _adjacency(rows: Any, columns: Any, shape: tuple[int, ...]) -> Any:
    return (
        scipy.sparse.csr_array((np.ones(len(rows)), (np.asarray(rows), np.asarray(columns))), shape) > 0
    ).astype(float)


if __name__ == "__main__":
    main()
