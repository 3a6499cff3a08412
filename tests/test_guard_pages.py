"""The plugin of `make bounds-check` must crash on the faults that it is there to find."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, resource, threading
import numpy as np
from oocsimrank.runtime.system import allocate
from tests import guard_pages

def read():
    array = {array}
    ctypes.string_at(array.ctypes.data, array.nbytes)
    print("readable", flush=True)
    ctypes.string_at({stray_address}, 8)

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
guard_pages.pytest_configure()
threading.Thread(target=read).start()
"""


@pytest.mark.parametrize(
    ("array", "stray_address"),
    [
        ("np.empty(0, np.int64)", "array.ctypes.data + 8"),
        ("allocate(3, np.int64)", "array.ctypes.data + array.nbytes"),
        ("np.ones(3)", "array.copy().__array_interface__['data'][0]"),
    ],
)
def test_a_stray_read_crashes(array, stray_address):
    program = PROGRAM.format(array=array, stray_address=stray_address)
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "readable\n", run.stderr
    assert run.returncode in (-signal.SIGSEGV, -signal.SIGBUS)
