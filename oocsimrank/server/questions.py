"""What each route takes and gives. These classes are also the OpenAPI document's schemas."""

from collections.abc import Iterator
from typing import Annotated, Any, NotRequired, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

import oocsimrank
from oocsimrank.api.listed_labels import Unknown, Weighted, collected_remarks
from oocsimrank.api.reasons import why_no_recommendation, why_none_together, why_zero
from oocsimrank.api.short_tables import Filters
from oocsimrank.results import Label
from oocsimrank.runtime.sizes import format_size
from oocsimrank.server import limits
from oocsimrank.server.limits import MAX_K, MAX_LABELS, MAX_MEETINGS, MIN_SAMPLED_ERROR
from oocsimrank.server.word_search import with_words
from oocsimrank.simrank.settings import PairMethod, TopKMethod

_ONE_OR_MORE = BeforeValidator(lambda labels: [labels] if isinstance(labels, int | float | str) else labels)
SomeLabels = Annotated[list[str], Field(max_length=MAX_LABELS), _ONE_OR_MORE]
OptionalLabels = Annotated[list[str] | None, Field(max_length=MAX_LABELS), _ONE_OR_MORE]


class ScoredPair(TypedDict):
    source: Label | None
    target: Label
    score: float
    source_name: NotRequired[str]
    target_name: NotRequired[str]


class Scores(TypedDict):
    """`notes` says why an answer is empty, or may be further off than was asked."""

    results: list[ScoredPair]
    source_name: NotRequired[str]
    notes: NotRequired[list[str]]


class Meeting(TypedDict):
    vertex: Label
    steps: int
    share: float
    side: NotRequired[str]
    vertex_name: NotRequired[str]


class Meetings(TypedDict):
    """`count` is the number of all meetings. Their shares add up to `score`."""

    results: list[Meeting]
    score: float
    count: int
    source_name: NotRequired[str]
    target_name: NotRequired[str]
    notes: NotRequired[list[str]]


class Vertices(TypedDict):
    """`names` has an entry for each of `results`, if the store has names."""

    results: list[Label]
    names: NotRequired[list[str]]
    notes: NotRequired[list[str]]


class Question(BaseModel):
    # A misspelt option would otherwise be dropped, and the answer would be to another question.
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True)

    @classmethod
    def lists(cls) -> set[str]:
        """The parameters that take several labels."""
        return {name for name, field in cls.model_fields.items() if _ONE_OR_MORE in field.metadata}

    def answer(self, graph: oocsimrank.Graph) -> Any:
        raise NotImplementedError


class InfoQuestion(Question):
    """What `oocsimrank info --json` prints."""

    def answer(self, graph: oocsimrank.Graph) -> dict[str, Any]:
        return dict(graph.info())


class _OnSide(Question):
    side: str | None = None
    """The side of a bipartite store that the labels are on. It is required there."""

    def _view(self, graph: oocsimrank.Graph) -> Any:
        return graph if self.side is None else graph.side(self.side)


class VerticesQuestion(_OnSide):
    """The first labels that start with the prefix."""

    prefix: str = ""
    k: int = Field(20, ge=1, le=MAX_K)
    loosely: bool = False
    """Also match another case, and a space for an underscore."""

    def answer(self, graph: oocsimrank.Graph) -> Vertices:
        view = self._view(graph)
        return _vertices(view, view.vertices(self.prefix, self.k, loosely=self.loosely).tolist())


class SearchQuestion(_OnSide):
    """The vertices in whose label or name each word of the text starts a word. Whole words come first."""

    text: str = ""
    k: int = Field(20, ge=1, le=MAX_K)

    def answer(self, graph: oocsimrank.Graph) -> Vertices:
        _, labels = self._view(graph)._local()
        ids = with_words(labels, self.text, self.k)
        by_words = labels.of(np.array(ids or [], np.int64)).tolist()
        by_start = labels.starting_with(self.text.strip(), self.k, loosely=True).tolist()
        exact = [label for label in labels.starting_with(self.text, 1).tolist() if str(label) == self.text]
        only_starts = (
            f"only the starts of labels are searched, since there are over {limits.MAX_SEARCHED_LABELS:,} "
            f"labels or {format_size(limits.MAX_SEARCHED_BYTES)} of them"
        )
        results = list(dict.fromkeys(exact + by_words + by_start))[: self.k]
        return _with_notes(_vertices(self._view(graph), results), only_starts if ids is None else None, ())


def _vertices(view: Any, labels: list[Label]) -> Any:
    if not view._session.snapshot().store.names:
        return {"results": labels}
    # A whole bipartite graph lists the labels of both sides, which need not be distinct.
    known = view._session.snapshot().queries.labels
    is_whole = view._side is None and len(known.spaces) > 1
    names = known.names_of(np.arange(len(labels))) if is_whole else view.names_of(labels)
    return {"results": labels, "names": names.tolist()}


class _Scoring(_OnSide):
    normalize: bool = False
    """Give normalized scores. This needs `index --normalize`."""
    error: float | None = None
    """The absolute error of a score. The default is the index's."""

    @model_validator(mode="after")
    def _limit_sampling(self) -> Self:
        too_fine = self.error is not None and self.error < MIN_SAMPLED_ERROR
        if too_fine and getattr(self, "method", None) in ("sampled", "meeting"):
            raise ValueError(f"the server takes an error of at least {MIN_SAMPLED_ERROR} with this method")
        return self


class _Ranking(_OnSide):
    k: int = Field(20, ge=1, le=MAX_K)
    among: OptionalLabels = None
    """Only these targets. Repeat it for each label."""
    exclude: OptionalLabels = None
    """Not these targets. Repeat it for each label."""
    exclude_linked: bool = False
    """No target with an edge to or from the source."""
    min_degree: int = Field(0, ge=0)
    """Only targets with at least this many in-links."""
    unknown: Unknown = "error"
    """`skip` passes over the listed labels that are not in the graph, and a note says how many."""

    @property
    def _filters(self) -> dict[str, Any]:
        return self.model_dump(include={"among", "exclude", "exclude_linked", "min_degree", "unknown"})


class TopKQuestion(_Scoring, _Ranking):
    """The vertices most similar to the source, highest first."""

    source: SomeLabels
    """A label. Repeat it for `together`."""
    method: TopKMethod = "push"
    together: bool = False
    """One ranking by the mean score to all the sources."""
    weights: Annotated[list[float] | None, Field(max_length=MAX_LABELS), _ONE_OR_MORE] = None
    """For that mean. Repeat it for each source, in their order."""

    def answer(self, graph: oocsimrank.Graph) -> Scores:
        if len(self.source) != 1 and not self.together:
            raise oocsimrank.UsageError("give one source, or add together=true for one ranking from all")
        if self.weights is not None and (not self.together or len(self.weights) != len(self.source)):
            raise oocsimrank.UsageError("weights go with together=true: give one for each source")
        view, options = self._view(graph), {"normalize": self.normalize, **self._filters}
        seeds = self.source if self.weights is None else Weighted(self.source, self.weights)
        source = seeds if self.together else self.source[0]
        with collected_remarks() as remarks:
            row = view.topk(
                source, self.k, method=self.method, error=self.error, together=self.together, **options
            )
            reason = None
            if not len(row):
                of_first = view.why_empty(self._first_known(view), **options)
                reason = of_first or why_none_together(Filters(**self._filters).options)
        return _scores(row, reason, remarks)

    def _first_known(self, view: Any) -> str:
        return self.source[int(view._local()[1].look_up(self.source)[1].argmax())]


class RecommendQuestion(_Ranking):
    """The vertices most like the source's in-neighbours, without those: for a user, unseen items."""

    source: str
    error: float | None = None
    """The absolute error of a score. The default is four times the index's."""

    def answer(self, graph: oocsimrank.Graph) -> Scores:
        view = self._view(graph)
        with collected_remarks() as remarks:
            row = view.recommend(self.source, self.k, error=self.error, **self._filters)
        if len(row):
            return _scores(row, None, remarks)
        (snapshot, labels), filters = view._local(), Filters(**self._filters).options
        return _scores(
            row, why_no_recommendation(snapshot, int(labels.find([self.source])[0]), filters), remarks
        )


def _scores(row: oocsimrank.Row, reason: str | None, remarks: list[str]) -> Any:
    answer: dict[str, Any] = {"results": list(_rows(row))}
    if row.source_name:
        answer["source_name"] = row.source_name
    return _with_notes(answer, reason, (*dict.fromkeys(remarks), *row.caveats))


def _rows(result: Any, most: int | None = None) -> Iterator[dict[str, Any]]:
    """They are made one by one as they are written: all at once, they would take five times their JSON."""
    columns = result._columns()
    return ({name: column.item(i) for name, column in columns.items()} for i in range(len(result))[:most])


class _AboutPair(_Scoring):
    source: str
    target: str


class PairQuestion(_AboutPair):
    """The score of one pair."""

    method: PairMethod = "series"
    decay: float | None = None
    """For the method `meeting`."""

    def answer(self, graph: oocsimrank.Graph) -> Scores:
        view, options = self._view(graph), self.model_dump(include={"normalize", "method", "error", "decay"})
        pairs = view.pairs([self.source], [self.target], **options)
        result, reason = next(_rows(pairs)), None
        if not result["score"]:  # `why_empty` would score it again, by a method that needs the index
            snapshot, labels = view._local()
            reason = why_zero(snapshot, *labels.find([self.source, self.target]).tolist())
        return _with_notes({"results": [result]}, reason, pairs.caveats)


class ExplainQuestion(_AboutPair):
    """Where the two walks meet, after how many steps, and each meeting's share of the score."""

    k: int = Field(MAX_MEETINGS, ge=1, le=MAX_MEETINGS)

    def answer(self, graph: oocsimrank.Graph) -> Meetings:
        view = self._view(graph)
        why = view.explain(self.source, self.target, normalize=self.normalize, error=self.error)
        answer = {"results": _rows(why, self.k), "score": why.score, "count": len(why)}
        if why.names is not None:
            answer["source_name"], answer["target_name"] = view.names_of([self.source, self.target])
        reason = None if len(why) else view.why_empty(self.source, self.target)
        return _with_notes(answer, reason, why.caveats)


ROUTES: dict[str, type[Question]] = {
    "/api/topk": TopKQuestion,
    "/api/recommend": RecommendQuestion,
    "/api/pair": PairQuestion,
    "/api/explain": ExplainQuestion,
    "/api/vertices": VerticesQuestion,
    "/api/search": SearchQuestion,
    "/api/info": InfoQuestion,
}


def _with_notes(answer: dict[str, Any], reason: str | None, caveats: tuple[str, ...]) -> Any:
    if reason or caveats:
        answer["notes"] = [*filter(None, [reason]), *caveats]
    return answer
