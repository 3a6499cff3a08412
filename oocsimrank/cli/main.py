"""The entry point: runs a command, and turns every way it can end into a message and an exit status."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from typing import NoReturn

from oocsimrank.cli.arguments import parse_arguments
from oocsimrank.errors import Error, UsageError
from oocsimrank.runtime.files import remove_drafts
from oocsimrank.runtime.progress import printable

_FAILED, _WRONG_USAGE, _INTERRUPTED = 1, 2, 130
_GRACE_SECONDS = 1.2
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_INTERRUPTION = "interrupted; finished work is kept: run the same command again to resume"


def run() -> NoReturn:
    """As a process of its own."""
    # Nothing here uses BLAS. NumPy's thread pool for it, and numba's look for SciPy's, cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]
    _stop_on_signals()
    _exit(main(sys.argv[1:]))


def main(argv: Sequence[str]) -> int:
    try:
        arguments = parse_arguments(argv)
        from oocsimrank.cli import commands

        getattr(commands, arguments.command.replace("-", "_"))(arguments)
        sys.stdout.flush()
    except SystemExit as leaving:  # from argparse
        return int(leaving.code or 0)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return _report(_INTERRUPTION, _INTERRUPTED)
    except Error as error:
        return _report(str(error), _WRONG_USAGE if isinstance(error, UsageError) else _FAILED)
    except MemoryError:
        return _report("the system refused memory that the budget allows: pass a smaller --memory", _FAILED)
    except OSError as error:
        return _report(f"{error.filename or 'reading or writing failed'}: {error.strerror or error}", _FAILED)
    return 0


def _report(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(
            "\r\x1b[K" * sys.stderr.isatty() + f"oocsimrank: {printable(message)}",
            file=sys.stderr,
            flush=True,
        )
    return status


def _stop_on_signals() -> None:
    """Both signals raise KeyboardInterrupt. If a kernel holds that up, a watchdog ends the process.

    That is safe at any moment, because every checkpoint is atomic.
    """
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    listening, waking = os.pipe()
    os.set_blocking(waking, False)
    signal.set_wakeup_fd(waking)

    def watch() -> None:
        os.read(listening, 1)
        time.sleep(_GRACE_SECONDS)
        remove_drafts()
        os._exit(_report(_INTERRUPTION, _INTERRUPTED))

    threading.Thread(target=watch, daemon=True).start()


def _exit(status: int) -> NoReturn:
    """Leave without waiting for worker threads, or for the interpreter to take numba apart."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    remove_drafts()
    os._exit(status)
