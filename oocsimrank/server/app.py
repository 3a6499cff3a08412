"""The whole application: the questions, their OpenAPI document, and the page's files."""

from importlib import resources
from typing import Annotated, Any, get_type_hints

from fastapi import FastAPI, Query, Request, Response

import oocsimrank
from oocsimrank.server.answering import Answering
from oocsimrank.server.query_queue import QueryQueue
from oocsimrank.server.questions import ROUTES, Question
from oocsimrank.server.refusals import Problem, explain_errors
from oocsimrank.server.size_check import SizeCheck

_PAGE_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/common.js": ("common.js", "text/javascript"),
    "/place.js": ("place.js", "text/javascript"),
    "/search.js": ("search.js", "text/javascript"),
    "/drawing.js": ("drawing.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
# The browser then loads nothing from elsewhere, and would not run a label even if one became markup.
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'", "Cache-Control": "no-cache"}


def create_app(graph: oocsimrank.Graph, queries: QueryQueue) -> FastAPI:
    # FastAPI's own pages for the OpenAPI document load their scripts from the network.
    app = FastAPI(title="oocsimrank", version=oocsimrank.__version__, docs_url=None, redoc_url=None)
    app.add_middleware(SizeCheck)
    explain_errors(app)
    answering = Answering(graph, queries)
    for path, kind in ROUTES.items():
        _add_question(app, path, kind, answering)
    for path, (name, media_type) in _PAGE_FILES.items():
        content = (resources.files("oocsimrank.server") / "page" / name).read_bytes()
        response: Any = Response(content, headers=_PAGE_HEADERS, media_type=media_type)  # an ASGI app itself
        app.add_route(path, response, ["GET"])
    return app


def _add_question(app: FastAPI, path: str, kind: type[Question], answering: Answering) -> None:
    """A question with lists of labels may come by POST too, since those need not fit in an address."""
    lists = kind.lists()

    async def from_address(request: Request, question: Annotated[kind, Query()]) -> Response:  # type: ignore[valid-type]
        for name, value in request.query_params.multi_items():
            if name not in lists and value != request.query_params[name]:
                raise oocsimrank.UsageError(f"{name} has two values: give one")
        return await answering.respond(question, request)

    async def from_body(request: Request, question: kind) -> Response:  # type: ignore[valid-type]
        if request.query_params:
            raise oocsimrank.UsageError("a POST takes no parameters in its address: put them in the body")
        return await answering.respond(question, request)

    described: dict[str, Any] = {
        "name": path.rpartition("/")[2],
        "description": kind.__doc__,
        "response_model": get_type_hints(kind.answer)["return"],
        "responses": {status: {"model": Problem} for status in (400, 404, 422, 503)},
    }
    app.get(path, **described)(from_address)
    app.head(path, include_in_schema=False)(from_address)
    if lists:
        app.post(path, **described)(from_body)
