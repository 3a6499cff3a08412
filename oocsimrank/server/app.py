"""The whole application: the questions, their OpenAPI document, and the page's files."""

from importlib import resources
from typing import Annotated, Any, get_type_hints

import pydantic
from fastapi import FastAPI, Query, Response

import oocsimrank
from oocsimrank.server.answering import Answering
from oocsimrank.server.query_queue import QueryQueue
from oocsimrank.server.questions import ROUTES, Question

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


def create_app(graph: oocsimrank.Graph, queries: QueryQueue) -> Answering:
    return Answering(graph, queries, others=_documents())


def _documents() -> FastAPI:
    """The page and `/openapi.json`. It also refuses unknown paths, and methods other than GET."""
    # FastAPI's own pages for the OpenAPI document load their scripts from the network.
    app = FastAPI(title="oocsimrank", version=oocsimrank.__version__, docs_url=None, redoc_url=None)
    for path, kind in ROUTES.items():
        _describe(app, path, kind)
    for path, (name, media_type) in _PAGE_FILES.items():
        content = (resources.files("oocsimrank.server") / "page" / name).read_bytes()
        response: Any = Response(content, headers=_PAGE_HEADERS, media_type=media_type)  # an ASGI app itself
        app.add_route(path, response, ["GET"])
    return app


def _describe(app: FastAPI, path: str, kind: type[Question]) -> None:
    def signature(question: Any) -> None:
        """FastAPI reads the parameters from it, and never gets to call it."""

    signature.__annotations__["question"] = Annotated[kind, Query()]
    app.add_api_route(
        path,
        signature,
        name=path.rpartition("/")[2],
        description=kind.__doc__,
        response_model=get_type_hints(kind.answer)["return"],
        responses={status: {"model": Problem} for status in (400, 404, 422, 503)},
    )
