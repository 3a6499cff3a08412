"""What every test shares: this checkout on the path, the real data in CI, Hypothesis and the order."""

import collections
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

_CHECKOUT = str(Path(__file__).resolve().parents[1])
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_CHECKOUT, os.environ.get("PYTHONPATH")]))
# Tests run side by side, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Every run tries the same examples. There is no deadline, since the first example may compile kernels.
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
# `pytest --hypothesis-profile thorough` searches further, and with new examples each time.
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=500, derandomize=False)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """The tests of accuracy skip without the real graphs, and CI must not pass unchecked."""
    data = Path(_CHECKOUT).parent / "shared" / "data"
    if os.environ.get("CI") and not any(data.glob("*")):
        raise pytest.UsageError(f"CI is set, but {data} is missing or empty: put the real graphs there")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Long files start first, since a file stays in one process and the last one leaves the others idle."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    counts = collections.Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path not in slow, -counts[item.path]))
