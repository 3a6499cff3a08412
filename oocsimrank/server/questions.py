"""What each route takes and gives. These classes are also the OpenAPI document's schemas."""

from typing import Annotated, Any, Literal, NotRequired, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

import oocsimrank
from oocsimrank.runtime.sizes import format_size
from oocsimrank.server import limits
from oocsimrank.server.limits import MAX_K, MAX_LABELS, MAX_MEETINGS, MIN_SAMPLED_ERROR
from oocsimrank.server.word_search import with_words

Label = int | str
_ONE_OR_MORE = BeforeValidator(lambda labels: [labels] if isinstance(labels, int | str) else labels)
SomeLabels = Annotated[list[str], Field(max_length=MAX_LABELS), _ONE_OR_MORE]
OptionalLabels = Annotated[list[str] | None, Field(max_length=MAX_LABELS), _ONE_OR_MORE]


class ScoredPair(TypedDict):
    source: Label | None
    target: Label
    score: float


class Scores(TypedDict):
    """`notes` says why an answer is empty, or may be further off than was asked."""

    results: list[ScoredPair]
    notes: NotRequired[list[str]]


class Meeting(TypedDict):
    vertex: Label
    steps: int
    share: float
    side: NotRequired[str]


class Meetings(TypedDict):
    """`count` is the number of all meetings. Their shares add up to `score`."""

    results: list[Meeting]
    score: float
    count: int
    notes: NotRequired[list[str]]


class Vertices(TypedDict):
    results: list[Label]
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
        return {"results": self._view(graph).vertices(self.prefix, self.k, loosely=self.loosely).tolist()}


class SearchQuestion(_OnSide):
    """The labels in which each word of the text starts a word. Whole words and short labels come first."""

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
        return _with_notes({"results": results}, only_starts if ids is None else None, ())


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


class TopKQuestion(_Scoring):
    """The vertices most similar to the source, highest first."""

    source: SomeLabels
    """A label. Repeat it for `together`."""
    k: int = Field(20, ge=1, le=MAX_K)
    method: Literal["push", "sampled"] = "push"
    among: OptionalLabels = None
    """Only these targets. Repeat it for each label."""
    exclude: OptionalLabels = None
    """Not these targets. Repeat it for each label."""
    exclude_linked: bool = False
    """No target with an edge to or from the source."""
    together: bool = False
    """One ranking by the mean score to all the sources."""

    def answer(self, graph: oocsimrank.Graph) -> Scores:
        if len(self.source) != 1 and not self.together:
            raise oocsimrank.UsageError("give one source, or add together=true for one ranking from all")
        view, source = self._view(graph), self.source if self.together else self.source[0]
        options = {
            "normalize": self.normalize,
            "among": self.among,
            "exclude": self.exclude,
            "exclude_linked": self.exclude_linked,
        }
        row = view.topk(
            source, self.k, method=self.method, error=self.error, together=self.together, **options
        )
        results = [
            {"source": row.source, "target": target, "score": score}
            for target, score in zip(row.vertices.tolist(), row.scores.tolist(), strict=True)
        ]
        reason = None if results else view.why_empty(self.source[0], **options)
        return _with_notes({"results": results}, reason, row.caveats)


class _AboutPair(_Scoring):
    source: str
    target: str


class PairQuestion(_AboutPair):
    """The score of one pair."""

    method: Literal["series", "sampled", "meeting"] = "series"
    decay: float | None = None
    """For the method `meeting`."""

    def answer(self, graph: oocsimrank.Graph) -> Scores:
        view, options = self._view(graph), self.model_dump(include={"normalize", "method", "error", "decay"})
        pairs = view.pairs([self.source], [self.target], **options)
        result = {
            "source": pairs.sources.item(),
            "target": pairs.targets.item(),
            "score": pairs.scores.item(),
        }
        reason = None if result["score"] else view.why_empty(self.source, self.target)
        return _with_notes({"results": [result]}, reason, pairs.caveats)


class ExplainQuestion(_AboutPair):
    """Where the two walks meet, after how many steps, and each meeting's share of the score."""

    k: int = Field(MAX_MEETINGS, ge=1, le=MAX_MEETINGS)

    def answer(self, graph: oocsimrank.Graph) -> Meetings:
        view = self._view(graph)
        why = view.explain(self.source, self.target, normalize=self.normalize, error=self.error)
        columns = {"vertex": why.vertices, "steps": why.steps, "share": why.shares, "side": why.sides}
        shown = {name: column for name, column in columns.items() if column is not None}
        # Rows are made one by one as they are written: all at once, they would take five times their JSON.
        results = (
            {name: column.item(i) for name, column in shown.items()} for i in range(len(why))[: self.k]
        )
        reason = None if len(why) else view.why_empty(self.source, self.target)
        return _with_notes({"results": results, "score": why.score, "count": len(why)}, reason, why.caveats)


ROUTES: dict[str, type[Question]] = {
    "/api/topk": TopKQuestion,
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
