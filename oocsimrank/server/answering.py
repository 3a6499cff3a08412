"""Answers the requests for `/api`, and gives the status and message of each way in which one can fail."""

import functools
import time
import typing
from typing import Any
from urllib.parse import unquote_plus

import pydantic
import pydantic_core
from fastapi.responses import JSONResponse

import oocsimrank
from oocsimrank.errors import DamageError
from oocsimrank.server.query_queue import QueryQueue
from oocsimrank.server.questions import ROUTES, Question

_REFRESH_SECONDS = 0.01
"""Between looks for a replaced index. Each is a system call, during which other queries cannot start."""

_STATUS_OF_ERROR = {
    oocsimrank.UnknownVertexError: 404,
    oocsimrank.UsageError: 400,
    DamageError: 500,  # before its base, since the first that fits counts
    oocsimrank.StoreError: 400,  # the index lacks what was asked for
    oocsimrank.ResourceError: 503,
}
_JSON = (b"content-type", b"application/json")


class Answering:
    """An ASGI application that hands the query string straight to the model of its route.

    FastAPI's middleware, router and general handler do nothing that these routes need, and would take
    longer than the top 20 of a small graph. Any other request goes on to `others`.
    """

    def __init__(self, graph: oocsimrank.Graph, queries: QueryQueue, others: Any) -> None:
        self._graph, self._queries, self._others = graph, queries, others
        self._refreshed = 0.0

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        kind = ROUTES.get(scope["path"])
        if kind is None or scope["method"] != "GET":
            return await self._others(scope, receive, send)
        try:
            question = kind.model_validate(_parameters(scope["query_string"], _lists_of(kind)))
            body = await self._queries.submit(functools.partial(self._answer, question))
        except (pydantic.ValidationError, *_STATUS_OF_ERROR) as error:
            return await _refusal(error)(scope, receive, send)
        headers = [_JSON, (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    def _answer(self, question: Question) -> bytes:
        if (now := time.monotonic()) - self._refreshed > _REFRESH_SECONDS:
            self._refreshed = now
            self._graph.refresh()
        return pydantic_core.to_json(question.answer(self._graph))


@functools.cache
def _lists_of(kind: type[Question]) -> set[str]:
    """The parameters that may be repeated."""
    return {name for name, field in kind.model_fields.items() if typing.get_origin(field.annotation) is list}


def _parameters(query_string: bytes, lists: set[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for item in filter(None, query_string.decode(errors="replace").split("&")):
        name, _, value = item.partition("=")
        if "%" in item or "+" in item:
            name, value = unquote_plus(name), unquote_plus(value)
        if name in lists:
            parameters.setdefault(name, []).append(value)
        elif parameters.setdefault(name, value) != value:
            raise oocsimrank.UsageError(f"{name} has two values: give one")
    return parameters


def _refusal(error: Exception) -> JSONResponse:
    if isinstance(error, pydantic.ValidationError):
        faults = (": ".join([*map(str, fault["loc"][:1]), fault["msg"]]) for fault in error.errors())
        return JSONResponse({"detail": "; ".join(faults)}, 422)
    status = next(status for kind, status in _STATUS_OF_ERROR.items() if isinstance(error, kind))
    return JSONResponse({"detail": str(error)}, status, {"Retry-After": "1"} if status == 503 else None)
