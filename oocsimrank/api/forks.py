"""Makes a fork safe while other threads query. The child lacks those threads, but has their locks."""

import functools
import importlib
import os
import sys
import threading
import weakref
from types import ModuleType
from typing import Protocol

from numba.core.compiler_lock import global_compiler_lock

_LOCK = type(threading.Lock())


class Forkable(Protocol):
    def start_afresh(self) -> None:
        """Drop every lock, and all that another thread may have left half changed."""


RENEWED_IN_CHILD: weakref.WeakSet[Forkable] = weakref.WeakSet()


def _our_modules() -> list[str]:
    return [name for name in list(sys.modules) if name.startswith("oocsimrank.")]


def _before_fork() -> None:
    """Wait for the threads that are loading a module or a kernel, since the child could not finish that."""
    try:
        for name in _our_modules():
            importlib.import_module(name)
    finally:
        global_compiler_lock.acquire()


def _in_child() -> None:
    global_compiler_lock.release()
    for name in _our_modules():
        _renew_locks(sys.modules[name])
    for each in RENEWED_IN_CHILD:
        each.start_afresh()


def _renew_locks(module: ModuleType) -> None:
    """Those of the module, and those that Python 3.11 shares among all instances of a cached property."""
    for name, value in list(vars(module).items()):
        if type(value) is _LOCK:
            setattr(module, name, threading.Lock())
        for member in vars(value).values() if isinstance(value, type) else ():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


os.register_at_fork(
    before=_before_fork, after_in_parent=global_compiler_lock.release, after_in_child=_in_child
)
