"""Every query keeps its error on graphs where sampling easily goes wrong, whichever way it is answered."""

import contextlib

import numpy as np
import pytest

from oocsimrank.simrank import topk_methods
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.search import sweeps
from tests.awkward_graphs import FAMILIES
from tools.exact import exact_diagonal, exact_simrank, normalized, transitions

pytestmark = pytest.mark.filterwarnings("error")

ERRORS = {False: 0.005, True: 0.02}
SOURCES = 24


@contextlib.contextmanager
def answered_by(way):
    """So small a graph is swept. Scant effort makes the pushes coarse, and leaves much to the candidates."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(topk_methods, "MIN_JOB_SOURCES", 2)
        if way != "sweeps":
            patch.setattr(sweeps, "sweeps_work", lambda request: 1 << 40)
        if way == "candidates":
            patch.setattr(limits, "FIRST_EFFORT", 500)
            patch.setattr(limits, "CANDIDATE_WORK", 1)
            patch.setattr(limits, "SCORING_EFFORT", 10_000)
        yield


def exact_scores(edges, weights, decay):
    plain = exact_simrank(edges, decay, weights, within=1e-5)
    return {
        False: plain,
        True: normalized(plain, exact_diagonal(transitions(edges, weights)[1], plain, decay)),
    }


@pytest.fixture(
    scope="module", params=[(name, decay) for name in FAMILIES for decay in (0.6, 0.8, 0.9)], ids=str
)
def case(request, tmp_path_factory):
    """What is asked, the labels that it has, and the exact scores by `normalize`."""
    name, decay = request.param
    awkward = FAMILIES[name](round(10 * decay))
    graph = awkward.convert(tmp_path_factory.mktemp(name) / "graph.zarr")
    graph.build_index(decay=decay, normalize=True)
    view = graph.side("right") if awkward.bipartite else graph
    return view, view.vertices(), exact_scores(*awkward.links(), decay)


def row_error(targets, scores, exact, k):
    """That of a score, or of one that is missing. `exact` is 0 for what may not be in the row."""
    wanted = -np.sort(-exact)[:k]
    assert len(scores) <= k and np.all(np.diff(scores) <= 0)
    ranks = np.abs(np.pad(scores, (0, len(wanted) - len(scores))) - wanted)
    return max(np.abs(exact[targets] - scores).max(initial=0), ranks.max())


def without(row, vertices):
    return row * ~np.isin(np.arange(len(row)), vertices)


@pytest.mark.parametrize("normalize", [False, True], ids=["plain", "normalized"])
@pytest.mark.parametrize("way", ["sweeps", "pushes", "candidates"])
def test_rows(case, way, normalize):
    (view, labels, exact), errors = case, []
    exact, sources = exact[normalize], np.random.default_rng(0).choice(labels, SOURCES, replace=False)
    counts = np.resize([1, 20, 150, len(labels)], SOURCES).tolist()
    with answered_by(way):
        for source, k in zip(sources.tolist(), counts, strict=True):
            best, row = view.topk(source, k, normalize=normalize), without(exact[source], source)
            errors.append(row_error(best.vertices, best.scores, row, k))
        for source, least in zip(sources[:4].tolist(), (0, 0, 0.05, 0.3), strict=True):
            found = view.source(source, min_score=least, normalize=normalize)
            row = without(exact[source], source)
            errors.append(np.abs(row[found.vertices] - found.scores)[found.vertices != source].max(initial=0))
            errors.append(without(row, found.vertices).max() - least)
        best = view.topk(sources[:5], 20, together=True, normalize=normalize)
        errors.append(
            row_error(best.vertices, best.scores, without(exact[sources[:5]].mean(axis=0), sources[:5]), 20)
        )
        (many,) = view.topk_many(sources, 20, normalize=normalize)
    for source in sources:
        mine = many.sources == source
        errors.append(row_error(many.targets[mine], many.scores[mine], without(exact[source], source), 20))
    assert max(errors) <= ERRORS[normalize]


@pytest.mark.parametrize("normalize", [False, True], ids=["plain", "normalized"])
def test_pairs(case, normalize):
    """Each source with the targets that score most, where noise is largest, and with some others."""
    (view, labels, exact), random = case, np.random.default_rng(1)
    sources = random.choice(labels, 10)
    best = np.argsort(-exact[normalize][sources], axis=1)[:, :2].ravel()
    sources, targets = np.append(np.repeat(sources, 2), sources), np.append(best, random.choice(labels, 10))
    wanted = np.where(sources == targets, np.nan, exact[normalize][sources, targets])
    found = view.pairs(
        sources, np.where(np.isin(targets, labels), targets, sources), normalize=normalize
    ).scores
    assert np.nanmax(np.abs(found - wanted)[np.isin(targets, labels)]) <= ERRORS[normalize]
