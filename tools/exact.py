"""Exact SimRank by SciPy, with none of the package's code, for tests and benchmarks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse


def both_ways(edges: Any) -> Any:
    edges = np.asarray(edges)
    return np.concatenate([edges, edges[:, ::-1]])


def transitions(edges: Any, weights: Any = None) -> tuple[Any, Any]:
    """The ascending labels, and P: column v spreads 1 over v's in-neighbours, evenly or by weight.

    The weights of repeated edges add up, and a weight of 0 is no edge.
    """
    labels, ids = np.unique(edges, return_inverse=True)
    if weights is None:
        sources, targets = np.unique(ids.reshape(-1, 2), axis=0).T
        weights = np.ones(len(sources))
    else:
        weights = np.asarray(weights, np.float64)
        (sources, targets), weights = ids.reshape(-1, 2)[weights > 0].T, weights[weights > 0]
    shares = weights / np.bincount(targets, weights)[targets]
    return labels, scipy.sparse.csr_array((shares, (sources, targets)), (len(labels), len(labels)))


def exact_simrank(edges: Any, decay: float = 0.6, weights: Any = None, within: float = 1e-10) -> Any:
    """Jeh and Widom's iteration, in the order of the labels."""
    back = transitions(edges, weights)[1].T.tocsr()
    scores = np.eye(back.shape[0])
    for _ in range(int(np.log(within) / np.log(decay))):
        scores = decay * (back @ (back @ scores).T)
        np.fill_diagonal(scores, 1)
    return scores


def exact_diagonal(step: Any, scores: Any, decay: float = 0.6) -> Any:
    """D from the whole matrix S: 1 less the diagonal of c P' S P."""
    return 1 - decay * step.T.multiply(step.T @ scores).sum(axis=1)


def normalized(scores: Any, diagonal: Any) -> Any:
    """s(u, v) / sqrt((1 - D(u)) (1 - D(v))) of a whole matrix, and 0 where a vertex has no in-link."""
    norms = np.sqrt(1 - diagonal)
    inverse = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)
    return (scores - np.diag(diagonal)) * inverse * inverse[:, None]


def series_rows(step: Any, diagonal: Any, sources: Any, decay: float = 0.6, terms: int = 28) -> Any:
    """Rows of S from a known D, by sweeps. `step` is the P of `transitions`, weighted or not."""
    walks = [np.zeros((step.shape[0], len(sources)), np.float32)]
    walks[0][sources, np.arange(len(sources))] = 1
    step, back = step.astype(np.float32), step.T.tocsr().astype(np.float32)
    for _ in range(terms - 1):
        walks.append(step @ walks[-1])
    rows = 0 * walks[0]
    for walk in reversed(walks):
        rows = diagonal[:, None].astype(np.float32) * walk + np.float32(decay) * (back @ rows)
    return rows.T


@dataclass(frozen=True)
class KnownGraph:
    """A SNAP graph whose exact D at c = 0.6 is known."""

    edges: Any
    labels: Any
    step: Any
    diagonal: Any

    @classmethod
    def read(cls, data: Path, name: str) -> "KnownGraph":
        """From `snap/NAME.txt` and `exact/NAME.tsv.gz`. The name may end in `.reverse` or `.undirected`."""
        edges = np.loadtxt(next((data / "snap").glob(name.partition(".")[0] + ".txt*")), dtype=np.int64)
        edges = edges[:, ::-1] if name.endswith(".reverse") else edges
        edges = both_ways(edges) if name.endswith(".undirected") else edges
        table = np.loadtxt(data / "exact" / f"{name}.tsv.gz", skiprows=1)
        return cls(edges, *transitions(edges), table[np.argsort(table[:, 0]), 1])

    def sample(self, count: int, seed: int = 0) -> tuple[Any, Any]:
        """The positions of random sources, and their exact rows."""
        sources = np.random.default_rng(seed).choice(len(self.labels), count, replace=False)
        return sources, series_rows(self.step, self.diagonal, sources)

    def dense(self, vertices: Any, scores: Any) -> Any:
        """Scores by label as a whole row."""
        row = np.zeros(len(self.labels))
        row[np.searchsorted(self.labels, vertices)] = scores
        return row
