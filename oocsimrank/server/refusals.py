"""The status and the message of each way in which a request can fail."""

from typing import NotRequired

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from typing_extensions import TypedDict

import oocsimrank
from oocsimrank.errors import DamageError

_STATUS_OF_ERROR = {
    oocsimrank.UnknownVertexError: 404,
    oocsimrank.UsageError: 400,
    DamageError: 500,  # before its base, since the first that fits counts
    oocsimrank.StoreError: 400,  # the index lacks what was asked for
    oocsimrank.ResourceError: 503,
}


class Suggestion(TypedDict):
    label: int | str
    side: str | None


class Problem(TypedDict):
    """`suggestions` are the vertices that an unknown label may have meant."""

    detail: str
    suggestions: NotRequired[list[Suggestion]]


def refusal(status: int, detail: str, **more: object) -> JSONResponse:
    return JSONResponse({"detail": detail, **more}, status, {"Retry-After": "1"} if status == 503 else None)


def explain_errors(app: FastAPI) -> None:
    app.exception_handler(RequestValidationError)(_of_wrong_parameters)
    for kind in _STATUS_OF_ERROR:
        app.add_exception_handler(kind, _of_error)


async def _of_wrong_parameters(request: Request, error: RequestValidationError) -> JSONResponse:
    if isinstance(error.body, bytes):  # FastAPI did not take it for JSON
        return refusal(415, "send the body as JSON, with the header Content-Type: application/json")
    # A fault's place starts with "query" or "body", and then has the parameter's name if it is about one.
    faults = (
        ": ".join([*(name for name in fault["loc"][1:2] if isinstance(name, str)), fault["msg"]])
        for fault in error.errors()
    )
    return refusal(422, "; ".join(faults))


async def _of_error(request: Request, error: Exception) -> JSONResponse:
    status = next(status for kind, status in _STATUS_OF_ERROR.items() if isinstance(error, kind))
    if isinstance(error, oocsimrank.UnknownVertexError):
        suggestions = [{"label": label, "side": side} for label, side in error.suggestions]
        return refusal(status, str(error), suggestions=suggestions)
    return refusal(status, str(error))
