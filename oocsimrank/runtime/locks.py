"""Locks that keep two runs out of one work folder, and that a killed run does not leave behind.

`flock` is the lock wherever the file system has it. Lustre without its `flock` option, and NFS without a
lock daemon, do not. There the holder writes its name into the file and keeps touching it, as a lease.
"""

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
from pathlib import Path

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_RENEWAL_SECONDS = 10.0
_LEASE_SECONDS = 6 * _RENEWAL_SECONDS
"""Several renewals long, so that a busy holder, or clocks that differ a little, do not end a lease."""


def try_flock(descriptor: int) -> bool | None:
    """Take a lock that ends with the descriptor. False if another holds it, None if there are no locks."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return None
    return True


class FileLock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._renewing: threading.Thread | None = None
        self._released = threading.Event()

    def acquire(self) -> bool:
        """False, at once, if another run holds the lock."""
        self._descriptor = descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        held = False
        try:
            locked = try_flock(descriptor)
            # A run that is just finishing moves the file away, and a lock on that would keep nobody out.
            held = (self._take_lease(descriptor) if locked is None else locked) and self._is_at_path()
        finally:
            if not held:
                self.release()
        return held

    def release(self) -> None:
        """It may be called again."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        if self._renewing:
            self._released.set()
            self._renewing.join()
            self._renewing = None
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, 0)
        os.close(descriptor)

    def _is_at_path(self) -> bool:
        try:
            return self._descriptor is not None and os.path.samestat(
                os.fstat(self._descriptor), self.path.stat()
            )
        except FileNotFoundError:
            return False

    def _take_lease(self, descriptor: int) -> bool:
        if _is_live(_holder(descriptor), time.time() - os.fstat(descriptor).st_mtime):
            return False
        name = f"{socket.gethostname()} {os.getpid()} {id(self)}"
        os.ftruncate(descriptor, 0)
        os.pwrite(descriptor, name.encode(), 0)
        if _holder(descriptor) != name:  # another run wrote its name at the same moment
            return False
        self._released.clear()
        self._renewing = threading.Thread(target=self._renew, args=(descriptor,), daemon=True)
        self._renewing.start()
        return True

    def _renew(self, descriptor: int) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(descriptor)


def _holder(descriptor: int) -> str:
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")


def _is_live(holder: str, age: float) -> bool:
    """A process of this machine can be asked. One elsewhere is believed until its lease runs out."""
    import psutil

    match holder.split():
        case [host, process, _] if process.isdecimal() and age < _LEASE_SECONDS:
            return host != socket.gethostname() or psutil.pid_exists(int(process))
    return False
