"""The routes, and the status and message of each way in which a request can fail."""

import functools
import time
import typing
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import Annotated, Any
from urllib.parse import parse_qsl

import pydantic
import pydantic_core
from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

import oocsimrank
from oocsimrank.errors import DamageError
from oocsimrank.server import questions
from oocsimrank.server.query_queue import QueryQueue

_REFRESH_SECONDS = 0.01
"""Between looks for a replaced index. Each is a system call, during which other queries cannot start."""

_STATUS_OF_ERROR = {
    oocsimrank.UnknownVertexError: 404,
    oocsimrank.UsageError: 400,
    oocsimrank.StoreError: 400,  # the index lacks what was asked for
    DamageError: 500,
    oocsimrank.ResourceError: 503,
}
_PAGE_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/common.js": ("common.js", "text/javascript"),
    "/search.js": ("search.js", "text/javascript"),
    "/drawing.js": ("drawing.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
# The browser then loads nothing from elsewhere, and would not run a label even if one became markup.
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'", "Cache-Control": "no-cache"}


class Problem(pydantic.BaseModel):
    detail: str


def create_app(graph: oocsimrank.Graph, queries: QueryQueue) -> FastAPI:
    # FastAPI's own pages for the OpenAPI document load their scripts from the network.
    app = FastAPI(title="oocsimrank", version=oocsimrank.__version__, docs_url=None, redoc_url=None)
    _add_questions(app.router, graph, queries)
    for path, (name, media_type) in _PAGE_FILES.items():
        content = (resources.files("oocsimrank.server") / "page" / name).read_bytes()
        response: Any = Response(content, headers=_PAGE_HEADERS, media_type=media_type)  # an ASGI app itself
        app.add_route(path, response, ["GET"])
    for kind, status in _STATUS_OF_ERROR.items():
        app.add_exception_handler(kind, functools.partial(_refuse, status))
    app.add_exception_handler(pydantic.ValidationError, _refuse_parameters)
    return app


def _add_questions(router: APIRouter, graph: oocsimrank.Graph, queries: QueryQueue) -> None:
    router.route_class = _QuestionRoute
    get = functools.partial(
        router.get, responses={status: {"model": Problem} for status in (400, 404, 422, 503)}
    )

    refreshed = 0.0

    def answer_now(question: questions.Question) -> bytes:
        nonlocal refreshed
        if (now := time.monotonic()) - refreshed > _REFRESH_SECONDS:
            refreshed = now
            graph.refresh()
        return pydantic_core.to_json(question.answer(graph))

    async def answer(question: questions.Question) -> Response:
        body = await queries.submit(functools.partial(answer_now, question))
        return Response(body, media_type="application/json")

    @get("/api/topk", response_model=questions.Scores)
    async def topk(question: Annotated[questions.TopKQuestion, Query()]) -> Response:
        """The vertices most similar to the source, highest first."""
        return await answer(question)

    @get("/api/pair", response_model=questions.Scores)
    async def pair(question: Annotated[questions.PairQuestion, Query()]) -> Response:
        """The score of one pair."""
        return await answer(question)

    @get("/api/explain", response_model=questions.Meetings)
    async def explain(question: Annotated[questions.ExplainQuestion, Query()]) -> Response:
        """Where the two walks meet, after how many steps, and each meeting's share of the score."""
        return await answer(question)

    @get("/api/vertices", response_model=questions.Vertices)
    async def vertices(question: Annotated[questions.VerticesQuestion, Query()]) -> Response:
        """The first labels that start with the prefix."""
        return await answer(question)

    @get("/api/info", response_model=dict[str, Any])
    async def info(question: Annotated[questions.InfoQuestion, Query()]) -> Response:
        """What `oocsimrank info --json` prints."""
        return await answer(question)


class _QuestionRoute(APIRoute):
    """Hands the query string straight to the model of the endpoint's `question`.

    FastAPI's general handler goes through every declared field on each request. That was measured at 90
    microseconds against 24 for this one, and a top 20 may take only a few hundred.
    """

    def get_route_handler(self) -> Callable[[Request], Any]:
        endpoint: Callable[[Any], Awaitable[Response]] = self.endpoint
        model = typing.get_type_hints(endpoint)["question"]
        fields = model.model_fields.items()
        lists = {name for name, field in fields if typing.get_origin(field.annotation) is list}

        async def handle(request: Request) -> Response:
            return await endpoint(model.model_validate(_parameters(request.scope["query_string"], lists)))

        return handle


def _parameters(query_string: bytes, lists: set[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for name, value in parse_qsl(query_string.decode(errors="replace"), keep_blank_values=True):
        if name in lists:
            parameters.setdefault(name, []).append(value)
        elif parameters.setdefault(name, value) != value:
            raise oocsimrank.UsageError(f"{name} has two values: give one")
    return parameters


async def _refuse(status: int, request: Request, error: Exception) -> Response:
    return JSONResponse({"detail": str(error)}, status, {"Retry-After": "1"} if status == 503 else None)


async def _refuse_parameters(request: Request, error: Any) -> Response:
    faults = (": ".join([*map(str, fault["loc"][:1]), fault["msg"]]) for fault in error.errors())
    return JSONResponse({"detail": "; ".join(faults)}, 422)
