"""Writing files so that a crash leaves the old or the new, and explaining what the system refuses."""

import contextlib
import errno
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from oocsimrank.errors import ResourceError
from oocsimrank.runtime import system
from oocsimrank.runtime.sizes import format_size

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_drafts: set[Path] = set()


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def atomic_write(path: Path, temporary_folder: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes its name only when whole and on the disk. Until then it is in `aside`, or beside."""
    draft = (temporary_folder or path.parent) / f"{_draft_prefix(path)}{uuid.uuid4().hex[:8]}.draft"
    _drafts.add(draft)
    try:
        with open(draft, "wb") as file:
            with contextlib.suppress(OSError):  # some file systems have no locks
                system.try_lock(file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
            os.replace(draft, path)
        sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def _draft_prefix(path: Path) -> str:
    """Short enough that a draft's name is legal wherever the file's is."""
    return f".{path.name[:50]}."


def remove_abandoned_temporary_files(path: Path) -> None:
    """Delete what killed runs left of a file. A draft that is still being written is locked, and stays."""
    for draft in path.parent.glob(f"{glob.escape(_draft_prefix(path))}{'[0-9a-f]' * 8}.draft"):
        with contextlib.suppress(OSError), open(draft, "r+b") as file:
            if system.try_lock(file.fileno()):
                draft.unlink()


def remove_temporary_files() -> None:
    """For a process that is about to exit without unwinding."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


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
        problem = f"cannot use {error.filename or place} ({error.strerror or error})"
        raise ResourceError(f"{problem}: check the path and its disk, or choose another") from error


def require_folder_of(path: Path) -> None:
    if not path.parent.is_dir():
        raise ResourceError(f"cannot write {path}: there is no folder {path.parent}; make it first")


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
