"""Answers a question on a query thread, and gives it up if its client leaves."""

import asyncio
import functools
import threading
import time

import pydantic_core
from fastapi import Request, Response

import oocsimrank
from oocsimrank.runtime.interruption import check_stopping, stopping_when
from oocsimrank.server.query_queue import QueryQueue
from oocsimrank.server.questions import Question

GENERATION_HEADER = "Store-Generation"
_REFRESH_SECONDS = 0.01
"""Between looks for a replaced index. Each is a system call, during which other queries cannot start."""
_CLIENT_CHECK_SECONDS = 0.1
"""Between looks at whether the client is still there. Most queries end before the first."""
_CLIENT_LEFT = 499


class Answering:
    def __init__(self, graph: oocsimrank.Graph, queries: QueryQueue) -> None:
        self._graph, self._queries = graph, queries
        self._refreshed = 0.0

    async def respond(self, question: Question, request: Request) -> Response:
        unwanted = threading.Event()
        response = self._queries.submit(functools.partial(self._answer, question, unwanted))
        try:
            while True:
                await asyncio.wait([response], timeout=_CLIENT_CHECK_SECONDS)
                if response.done():
                    return response.result()
                if await request.is_disconnected():
                    return Response(status_code=_CLIENT_LEFT)
        finally:
            unwanted.set()
            response.cancel()

    def _answer(self, question: Question, unwanted: threading.Event) -> Response:
        if (now := time.monotonic()) - self._refreshed > _REFRESH_SECONDS:
            self._refreshed = now
            self._graph.refresh()
        # Read first, so that an answer is never older than the generation that it names.
        generation = f"{abs(hash(self._graph._session.snapshot().stamp)):x}"
        with stopping_when(unwanted):
            check_stopping()  # the client may have left while the question waited
            body = pydantic_core.to_json(question.answer(self._graph))
        return Response(body, headers={GENERATION_HEADER: generation}, media_type="application/json")
