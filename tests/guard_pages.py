"""A pytest plugin that turns a kernel's stray use of a raw address into a crash, on every run.

numba's bounds checks cannot see such a read, and it mostly lands in memory that is there. With this plugin
each NumPy array ends at a page that cannot be touched, starts out filled with nonsense, and stays untouchable
for a while after it is freed. Use it with `pytest -p tests.guard_pages`. It does not reach child processes.
"""

import ctypes
import mmap
import threading

import numba
import numpy as np

from oocsimrank.runtime import system
from oocsimrank.runtime.compiled.intrinsics import add_word, copy_bytes
from oocsimrank.runtime.compiled.raw_memory import peek, poke

PAGE = mmap.PAGESIZE
PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
USABLE, UNTOUCHABLE = mmap.PROT_READ | mmap.PROT_WRITE, 0
KEPT_AFTER_FREE = 4096  # well below the 65,530 mappings that Linux allows a process
MAX_FILLED_BYTES = 4 << 20  # filling a larger array would upset the tests of memory budgets
SET_HANDLER = 304  # the place of PyDataMem_SetHandler in NumPy's table of C functions


def c_function(name, arguments):
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + arguments))((name, ctypes.CDLL(None)))


def called_by_numpy(function):
    return numba.cfunc(numba.int64(*[numba.int64] * function.__code__.co_argcount))(function)


map_pages, unmap, protect = c_function("mmap", 6), c_function("munmap", 2), c_function("mprotect", 3)
fill, advise, DISCARD = c_function("memset", 3), c_function("madvise", 3), mmap.MADV_DONTNEED


@numba.njit
def layout(size):
    """Where an array starts in its mapping, after a word that holds its size, and where its guard starts."""
    padded = size + 7 & -8
    guard = 8 + padded + PAGE - 1 & -PAGE
    return guard - padded, guard


@numba.njit
def new_array(size, is_zeroed):
    offset, guard = layout(size)
    start = map_pages(0, guard + PAGE, USABLE, PRIVATE, -1, 0)
    if start == -1:
        return 0
    protect(start + guard, PAGE, UNTOUCHABLE)
    poke(start + offset, -1, size)
    fill(start + offset, 0x7B, 0 if is_zeroed or size > MAX_FILLED_BYTES else size)
    return start + offset


@numba.njit
def retire(freed, address):
    """`freed` holds a count, and then a ring of the starts and sizes of the latest mappings."""
    offset, guard = layout(peek(address, -1, np.int64))
    advise(address - offset, guard, DISCARD)
    protect(address - offset, guard, UNTOUCHABLE)
    place = 1 + 2 * (add_word(freed, 1) % KEPT_AFTER_FREE)
    if peek(freed, place, np.int64):
        unmap(peek(freed, place, np.int64), peek(freed, place + 1, np.int64))
    poke(freed, place, address - offset)
    poke(freed, place + 1, guard + PAGE)


@called_by_numpy
def malloc(freed, size):
    return new_array(size, False)


@called_by_numpy
def calloc(freed, count, size):
    return new_array(count * size, True)


@called_by_numpy
def realloc(freed, old, size):
    new = new_array(size, False)
    if old and new:
        copy_bytes(new, old, min(size, peek(old, -1, np.int64)))
        retire(freed, old)
    return new


@called_by_numpy
def free(freed, address, size):
    if address:
        retire(freed, address)
    return 0


class Handler(ctypes.Structure):
    """NumPy's PyDataMem_Handler."""

    _fields_ = (("name", ctypes.c_char * 127), ("version", ctypes.c_uint8), ("words", ctypes.c_int64 * 5))


def handler_capsule():
    """Its memory is never given back, since arrays are still freed while the interpreter exits."""
    name_offset = ctypes.sizeof(Handler)
    start = map_pages(0, PAGE + 8 + 16 * KEPT_AFTER_FREE, USABLE, PRIVATE, -1, 0)
    handler = Handler.from_address(start)
    handler.name, handler.version = b"guard_pages", 1
    handler.words[:] = start + PAGE, malloc.address, calloc.address, realloc.address, free.address
    ctypes.memmove(start + name_offset, b"mem_handler", 11)
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    return new_capsule(("PyCapsule_New", ctypes.pythonapi))(start, start + name_offset, None)


def pytest_configure():
    get_pointer = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_int64), ctypes.py_object, ctypes.c_char_p)
    table = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(
        np._core._multiarray_umath._ARRAY_API, None
    )
    set_handler = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(table[SET_HANDLER])
    capsule, usual_run = handler_capsule(), threading.Thread.run

    def run(thread):
        set_handler(capsule)  # each thread has its own
        usual_run(thread)

    set_handler(capsule)
    threading.Thread.run = run
    system.allocate.__code__ = (
        lambda count, dtype: np.zeros(count, dtype)
    ).__code__  # however it was imported
