"""Small graphs, and exact SimRank reached without any of the package's code."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the shared data is not beside this clone")

REAL_GRAPHS = (
    "ca-GrQc",
    "ca-HepTh",
    "as20000102.undirected",
    "wiki-Vote",
    "wiki-Vote.reverse",
    "p2p-Gnutella08",
    "email-Enron",
)


def both_ways(edges):
    edges = np.asarray(edges)
    return np.concatenate([edges, edges[:, ::-1]])


def star(leaves):
    return np.array([(0, leaf) for leaf in range(1, leaves + 1)])


def clique(size):
    return np.array([(u, v) for u in range(size) for v in range(size) if u != v])


def cycle(size):
    return np.array([(u, (u + 1) % size) for u in range(size)])


def random_graph(seed, vertices=40):
    """Skewed degrees, with self-loops, a clique, twins and vertices without in-links. Labels are 0 to n - 1."""
    random = np.random.default_rng(seed)
    edges = (vertices * random.random((random.integers(vertices, 4 * vertices), 2)) ** 2).astype(int)
    if seed % 2:
        edges = both_ways(edges)
    loops = np.repeat(random.integers(0, vertices, (3, 1)), 2, axis=1)
    members = random.choice(vertices, 5, replace=False)
    twins = [(parent, vertices + twin) for parent in members[:2] for twin in range(3)]
    roots = [(vertices + 3 + root, random.integers(vertices)) for root in range(2)]
    edges = np.concatenate([edges, loops, members[clique(5)], twins, roots])
    return np.unique(edges, return_inverse=True)[1].reshape(-1, 2)


def transitions(edges):
    """The ascending labels, and P: column v spreads 1 over v's in-neighbours."""
    labels, ids = np.unique(edges, return_inverse=True)
    sources, targets = np.unique(ids.reshape(-1, 2), axis=0).T
    weights = 1 / np.bincount(targets)[targets]
    return labels, scipy.sparse.csr_array((weights, (sources, targets)), (len(labels), len(labels)))


def exact_simrank(edges, decay=0.6):
    """Jeh and Widom's iteration, to 1e-10, in the order of the labels."""
    step = transitions(edges)[1]
    scores = np.eye(step.shape[0])
    for _ in range(int(np.log(1e-10) / np.log(decay))):
        scores = decay * (step.T @ (step.T @ scores).T)
        np.fill_diagonal(scores, 1)
    return scores


def series_rows(step, diagonal, sources, decay=0.6, terms=28):
    """Rows of S from a known D."""
    walks = [np.zeros((step.shape[0], len(sources)), np.float32)]
    walks[0][sources, np.arange(len(sources))] = 1
    step, back = step.astype(np.float32), step.T.tocsr().astype(np.float32)
    for _ in range(terms - 1):
        walks.append(step @ walks[-1])
    rows = 0 * walks[0]
    for walk in reversed(walks):
        rows = diagonal[:, None].astype(np.float32) * walk + np.float32(decay) * (back @ rows)
    return rows.T


def real_edges(name):
    edges = np.loadtxt(next((DATA / "snap").glob(name.partition(".")[0] + ".txt*")), dtype=np.int64)
    if name.endswith(".reverse"):
        return edges[:, ::-1]
    return both_ways(edges) if name.endswith(".undirected") else edges


def real_diagonal(name):
    table = np.loadtxt(DATA / "exact" / f"{name}.tsv.gz", skiprows=1)
    return table[np.argsort(table[:, 0]), 1]
