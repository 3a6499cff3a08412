import asyncio
import contextlib
import threading

from oocsimrank.server.query_queue import QueryQueue


def test_a_finished_answer_does_not_wait_for_the_slow_queries_behind_it():
    submitted, released = threading.Event(), threading.Event()

    async def ask(queries):
        quick = queries.submit(submitted.wait)
        slow = [queries.submit(released.wait) for _ in range(4)]
        failing = queries.submit(lambda: 1 / 0)
        submitted.set()
        assert await asyncio.wait_for(quick, 60) and not any(future.done() for future in slow)
        slow.pop().cancel()
        released.set()
        *answers, failure = await asyncio.gather(*slow, failing, return_exceptions=True)
        assert answers == [True] * 3 and isinstance(failure, ZeroDivisionError)

    with contextlib.closing(QueryQueue(1, 8)) as queries:
        asyncio.run(ask(queries))
