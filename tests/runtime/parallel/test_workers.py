import threading

import pytest

from oocsimrank.runtime.interruption import Stopped, check_stopping, stopping_when
from oocsimrank.runtime.parallel.workers import Workers


def test_a_task_stops_with_the_query_that_started_it_and_no_other():
    unwanted = threading.Event()
    unwanted.set()
    with Workers(1) as workers:
        with stopping_when(unwanted), pytest.raises(Stopped):
            workers.submit(check_stopping).result()
        assert workers.submit(check_stopping).result() is None
