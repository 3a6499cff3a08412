"""The entry point: runs a command, and turns every way it can end into a message and an exit status."""

import contextlib
import functools
import gc
import io
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from oocsimrank.cli.arguments import parse_arguments
from oocsimrank.errors import AccuracyWarning, Error, UsageError
from oocsimrank.runtime.progress import CLEAR_BARS, printable
from oocsimrank.runtime.wording import command_line

_FAILED, _WRONG_USAGE, _INTERRUPTED = 1, 2, 130
_GRACE_SECONDS = 1.2
"""Long enough to unwind and tidy up, and short enough that Ctrl-C feels obeyed."""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_INTERRUPTION = "interrupted; finished work is kept: run the same command again to resume"

_signalled = threading.Event()


def run() -> NoReturn:
    """As a process of its own."""
    gc.set_threshold(100_000, 20, 20)  # imports make many objects and no garbage
    # Nothing here uses BLAS. NumPy's threads for it, and numba's look for SciPy's, cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if isinstance(sys.stdout.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, the rest of a write to a pipe is lost if Ctrl-Z cuts it short.
        buffered = open(sys.stdout.fileno(), "wb", closefd=False)  # noqa: SIM115
        sys.stdout = io.TextIOWrapper(buffered, sys.stdout.encoding, sys.stdout.errors, line_buffering=True)
    _stop_on_signals()
    _exit(main(sys.argv[1:]))


def main(argv: Sequence[str]) -> int:
    try:
        arguments = parse_arguments(argv)
        from oocsimrank.cli import commands

        with _warnings_as_lines(), command_line():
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
        problem = f"cannot use {error.filename or 'the input or output'} ({error.strerror or error})"
        return _report(f"{problem}: check the path and its disk", _FAILED)
    except Exception as error:
        if _signalled.is_set():  # an import or the compiler turned the interrupt into another error
            return _report(_INTERRUPTION, _INTERRUPTED)
        if sys.flags.dev_mode:
            raise
        advice = "please report it, with the trace that `python -X dev -m oocsimrank ...` prints"
        return _report(f"internal error ({type(error).__name__}: {error}): {advice}", _FAILED)
    return 0


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """An `AccuracyWarning` is one line, printed once. Neither --quiet nor PYTHONWARNINGS hides it."""
    show_other = warnings.showwarning

    @functools.lru_cache
    def print_once(message: str) -> None:
        _report(f"warning: {' '.join(message.splitlines())}", 0)

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, AccuracyWarning):
            print_once(str(message))
        else:
            show_other(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=AccuracyWarning):
        warnings.showwarning = show
        yield


def _report(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(
            CLEAR_BARS * sys.stderr.isatty() + f"oocsimrank: {printable(message)}",
            file=sys.stderr,
            flush=True,
        )
    return status


def _stop_on_signals() -> None:
    """Both signals raise KeyboardInterrupt. If a kernel holds that up, a watchdog ends the process.

    That is safe at any moment, because every checkpoint is atomic.
    """

    def interrupt(*details: object) -> None:
        if not _signalled.is_set():  # a second signal would break into the tidying up
            _signalled.set()
            raise KeyboardInterrupt

    def report_unraisable(unraisable: Any) -> None:
        if not _signalled.is_set():  # the interrupt may land in a callback or a finalizer
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = report_unraisable
    for number in _STOP_SIGNALS:
        signal.signal(number, interrupt)
    listening, waking = os.pipe()
    os.set_blocking(waking, False)
    signal.set_wakeup_fd(waking)

    def watch() -> None:
        os.read(listening, 1)
        time.sleep(_GRACE_SECONDS)
        _remove_temporary_files()
        os._exit(_report(_INTERRUPTION, _INTERRUPTED))

    threading.Thread(target=watch, daemon=True).start()


def _exit(status: int) -> NoReturn:
    """Leave without waiting for worker threads, or for the interpreter to take numba apart."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    _remove_temporary_files()
    os._exit(status)


def _remove_temporary_files() -> None:
    """Only a loaded module can have any, and importing it here would load NumPy for `--help` too."""
    if remove := getattr(sys.modules.get("oocsimrank.runtime.files"), "remove_temporary_files", None):
        remove()
