"""How useful the answers are, on graphs whose right answers are known: `python -m bench.quality DATA`.

DATA holds `movielens/` (ml-latest-small), `wikispeedia/` and `cora.npz`. Both kinds of SimRank come from the
product at its defaults. The cosine of in-neighbour sets and popularity are computed here by SciPy.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import scipy.sparse

import oocsimrank

METHODS = ("Plain", "Normalized", "Cosine", "Popularity")

Neighbours = dict[str, Any]
"""For each method, a sparse matrix whose row u holds the scores of the top k of u."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--decay", type=float, default=0.6)
    arguments = parser.parse_args()
    tasks: dict[str, tuple[Callable[[Path, float], dict[str, float]], float]] = {
        "MovieLens, recall at 20": (movielens, 0.19),
        "Wikispeedia, top 10 in the same top-level subject": (wikispeedia, 0.52),
        "Cora undirected, top 10 in the same class": (cora, 0.70),
    }
    print(f"| | {' | '.join(METHODS)} | Target for normalized |\n{'|---' * (len(METHODS) + 2)}|")
    missed = []
    for name, (task, target) in tasks.items():
        figures = task(arguments.data, arguments.decay)
        print(f"| {name} | {' | '.join(f'{figures[method]:.3f}' for method in METHODS)} | {target:.2f} |")
        if figures["Normalized"] < target:
            missed.append(name)
    if missed:
        sys.exit(f"missed the target: {'; '.join(missed)}")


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


def _simrank(edges: Any, k: int, decay: float, side: str | None = None) -> Neighbours:
    with (
        tempfile.TemporaryDirectory() as folder,
        oocsimrank.convert(edges, Path(folder) / "graph.zarr", bipartite=side is not None) as graph,
    ):
        graph.build_index(decay=decay, normalize=True)
        view = graph if side is None else graph.side(side)
        return {
            method: sum(batch.to_scipy().tocsr() for batch in view.topk_all(k, normalize=normalize))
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


def _adjacency(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    return (scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape) > 0).astype(float)


if __name__ == "__main__":
    main()
