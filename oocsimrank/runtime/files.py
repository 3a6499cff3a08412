"""Writing files so that a crash leaves the old or the new, and explaining what the system refuses."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from oocsimrank.errors import ResourceError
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
def atomic_write(path: Path, aside: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes its name only when whole and on the disk. Until then it is in `aside`, or beside."""
    draft = (aside or path.parent) / f".{path.name}.{uuid.uuid4().hex[:8]}.draft"
    _drafts.add(draft)
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
        sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def remove_drafts() -> None:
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
        raise ResourceError(f"cannot use {error.filename or place}: {error.strerror or error}") from error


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
