"""What one request may ask for, and what the server itself takes from the memory budget."""

from oocsimrank.runtime.sizes import MIB

MAX_K = 1000
"""Rows of `topk` or labels of `vertices`. An answer then stays near 100 KB."""
MAX_MEETINGS = 100_000
"""Rows of `explain`. Two Wikipedia articles had 15,000. This many are about 6 MB of JSON."""
MAX_LABELS = 1000
"""In each of `source`, `among` and `exclude`."""
MAX_ADDRESS_BYTES = 65_534
"""httptools parses only one byte more."""
MAX_BODY_BYTES = 2 * MIB
"""Of a POST. It has room for `MAX_LABELS` of the longest URLs that are in common use."""
MAX_HELD_BODY_BYTES = 4 * MIB
"""Of all unanswered requests. Each body is held about three times, which makes half of `SERVER_BYTES`."""
MAX_SEARCHED_LABELS, MAX_SEARCHED_BYTES = 1_000_000, 64 * MIB
"""Of one side, for a search by words. The first then takes seconds, and later ones keep up with typing."""
MIN_SAMPLED_ERROR = 0.001
"""The sampled methods take walks in proportion to 1 / error^2, so one could hold a thread for hours."""

MAX_WAITING = 64
"""Queries that wait for a thread. A longer queue would add to the delay, and not to the throughput."""
MAX_CONNECTIONS = 512
"""Half of the usual limit on open files. The store's files need some of the rest."""
MAX_IDLE_SECONDS = 10
"""For a whole request to arrive. The largest body needs about 2 Mbit/s for that."""

SERVER_BYTES = 24 * MIB
"""For connections and answers. Every mebibyte here is missed by the block cache, and slows the queries.

FastAPI and uvicorn take 23 MiB, for which `RUNTIME_BYTES` has room, since queries compile only some of the
kernels: a server that had compiled those on a small graph had held 248 MiB in all, with its buffers.
"""
