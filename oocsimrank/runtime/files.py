"""Writing files so that a crash leaves the old or the new, removing them, and explaining refusals."""

import contextlib
import errno
import functools
import glob
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.locks import try_flock
from oocsimrank.runtime.sizes import format_size

_Result = TypeVar("_Result")

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

TEMPORARY_SUFFIX = ".draft"
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP)
_REMOVED_SUFFIX = ".oocsimrank-removed"
_LEFTOVER = re.compile(rf"\.nfs[0-9a-fA-F]+|\..*{re.escape(_REMOVED_SUFFIX)}")
"""NFS's name for a deleted file that is still open, and ours for a folder that holds one."""
_UNIQUE_DIGITS = 8
_OUT_OF_REACH = (errno.ESTALE, errno.EINTR, errno.EAGAIN, errno.ETIMEDOUT, errno.ESHUTDOWN, errno.ENOTCONN)
"""How network file systems say that a file cannot be had just now, which says nothing of its bytes."""
_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_RETRY_SECONDS = (0.0, 0.02, 0.2)
"""The pauses before a read is tried again. A longer outage ends the run, which can be resumed."""

_temporary_files: set[Path] = set()


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def sync_descriptor(descriptor: int) -> None:
    """`fsync`, where the file system has it. Some refuse it, most often for folders."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def retrying(read: Callable[[], _Result]) -> _Result:
    """Call `read`, and again a few times if its file is out of reach."""
    for pause in _RETRY_SECONDS:
        try:
            return read()
        except OSError as error:
            if error.errno not in _OUT_OF_REACH:
                raise
        time.sleep(pause)
    return read()


def read_at(descriptor: int, size: int, offset: int) -> bytes:
    """`pread` that goes on after an interruption. It gives fewer bytes only at the end of the file."""
    data = b""
    while len(data) < size:
        more = retrying(functools.partial(os.pread, descriptor, size - len(data), offset + len(data)))
        if not more:
            break
        data += more
    return data


def raise_unless_damage(path: Path, error: OSError) -> None:
    """For a failed read: explain it if the file itself may well be sound."""
    if error.errno in _OUT_OF_RESOURCES:
        remedy = "raise the limit (see `ulimit`) or close other programs"
    elif error.errno in _OUT_OF_REACH:
        remedy = "the file system lost touch with it, or another machine replaced it; run the command again"
    else:
        return
    raise ResourceError(f"cannot read {path} just now ({error.strerror}): {remedy}") from error


@contextlib.contextmanager
def atomic_write(path: Path, temporary_folder: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes its name only when it is whole and on the disk.

    Until then it is a hidden temporary file in `temporary_folder`, or else beside `path`.
    """
    temporary = (temporary_folder or path.parent) / _hidden_name(path, TEMPORARY_SUFFIX)
    _temporary_files.add(temporary)
    try:
        with open(temporary, "wb") as file:
            with contextlib.suppress(OSError):
                try_flock(file.fileno())
            yield file
            file.flush()
            sync_descriptor(file.fileno())
            os.replace(temporary, path)
        sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
        _temporary_files.discard(temporary)


def _hidden_name(path: Path, suffix: str) -> str:
    return f"{_hidden_prefix(path)}{uuid.uuid4().hex[:_UNIQUE_DIGITS]}{suffix}"


def _hidden_prefix(path: Path) -> str:
    """Fifty characters of four bytes each still leave room for a suffix in a name's 255 bytes."""
    return f".{path.name[:50]}."


def remove_abandoned_temporary_files(path: Path) -> None:
    """Delete what killed runs left of a file. One that is still being written is locked, and stays."""
    pattern = f"{glob.escape(_hidden_prefix(path))}{'[0-9a-f]' * _UNIQUE_DIGITS}{TEMPORARY_SUFFIX}"
    for temporary in path.parent.glob(pattern):
        with contextlib.suppress(OSError):
            with open(temporary, "r+b") as file:
                abandoned = try_flock(file.fileno())
            if abandoned:
                temporary.unlink()


def remove_temporary_files() -> None:
    """For a process that is about to exit without unwinding."""
    for temporary in list(_temporary_files):
        with contextlib.suppress(OSError):
            temporary.unlink()


def remove(path: Path) -> None:
    """Delete a file or a folder, as far as the system allows, and never fail.

    NFS keeps a deleted file while it is open, and with it the folders above it. Such a folder gets a
    hidden name, so that its own is free, and goes with the next folder that is removed beside it.
    """
    if os.path.islink(path) or not os.path.isdir(path):
        with contextlib.suppress(OSError):
            path.unlink()
        return
    shutil.rmtree(path, ignore_errors=True)
    mark_removed(path)
    remove_leftovers(path.parent)


def mark_removed(folder: Path) -> None:
    """Free a folder's name in one step, and leave what it holds to `remove_leftovers`."""
    with contextlib.suppress(OSError):
        folder.rename(folder.with_name(_hidden_name(folder, _REMOVED_SUFFIX)))


def remove_leftovers(parent: Path) -> None:
    with contextlib.suppress(OSError):
        for folder in parent.glob(f".*{_REMOVED_SUFFIX}"):
            shutil.rmtree(folder, ignore_errors=True)


def list_folder(folder: Path) -> list[str]:
    """The names in a folder, without what is left of deleted files."""
    return [name for name in os.listdir(folder) if not _LEFTOVER.fullmatch(name)]


def is_empty(folder: Path) -> bool:
    return not list_folder(folder)


@contextlib.contextmanager
def explained_disk_errors(place: Path, advice: str = "") -> Iterator[None]:
    """Turn the system's refusal to write at `place` into an error with a remedy."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno in DISK_FULL:
            remedy = f"free some space and run the command again; finished work is kept{advice}"
            raise ResourceError(f"the disk is full at {place}: {remedy}") from error
        if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
            remedy = "change its permissions or use a place that is writable"
            raise ResourceError(f"cannot write to {place} ({error.strerror}): {remedy}") from error
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        problem = f"cannot use {error.filename or place} ({error.strerror or error})"
        raise ResourceError(f"{problem}: check the path and its disk, or choose another") from error


def require_folder_of(path: Path) -> None:
    if not path.parent.is_dir():
        raise ResourceError(f"cannot write {path}: there is no folder {path.parent}; make it first")


class OutputSpace(NamedTuple):
    """Where the output goes and what a row takes there, so that a job can refuse what would not fit."""

    folder: Path
    row_bytes: float


def require_space(folder: Path, size: float, what: str, advice: str) -> None:
    free = shutil.disk_usage(folder).free
    if size > free:
        raise ResourceError(
            f"{what} needs about {format_size(size)}, but {folder} has {format_size(free)} free: {advice}"
        )


def folder_size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):  # a running job may remove it
                total += os.stat(os.path.join(parent, name)).st_size
    return total
