"""Makes this process's files behave as those of some cluster file systems are documented to."""

import contextlib
import errno
import fcntl
import itertools
import os
import stat

_LIST_FOLDER = os.listdir


def refuse(number):
    raise OSError(number, os.strerror(number))


def without_flock(monkeypatch):
    """Lustre, mounted without the `flock` option."""
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: refuse(errno.ENOSYS))


def without_fsync(monkeypatch, only_folders=True):
    usual = os.fsync

    def fsync(descriptor):
        if not only_folders or stat.S_ISDIR(os.fstat(descriptor).st_mode):
            refuse(errno.EINVAL)
        usual(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)


class Nfs:
    """A file that is deleted or replaced while open becomes `.nfsXXXX`, which goes when it is closed."""

    def __init__(self, monkeypatch):
        self.kept = []
        """A descriptor of the folder, and the name, of each such file."""
        self._numbers = itertools.count(1)
        self._unlink = os.unlink
        monkeypatch.setattr(os, "unlink", self._delete)
        monkeypatch.setattr(os, "remove", self._delete)
        monkeypatch.setattr(os, "replace", self._replace)
        for name in ("rmdir", "listdir", "scandir"):
            monkeypatch.setattr(os, name, self._after_closed_files_went(getattr(os, name)))

    def _delete(self, path, *, dir_fd=None):
        if not self._is_open(path, dir_fd):
            return self._unlink(path, dir_fd=dir_fd)
        if os.path.basename(path).startswith(".nfs"):
            refuse(errno.EBUSY)
        folder = os.open(os.path.dirname(path) or ".", os.O_RDONLY, dir_fd=dir_fd)
        self.kept.append((folder, name := f".nfs{next(self._numbers):024x}"))
        os.rename(path, name, src_dir_fd=dir_fd, dst_dir_fd=folder)

    def _replace(self, source, target):
        if os.path.isfile(target) and self._is_open(target, None):
            self._delete(target)
        os.rename(source, target)

    def _after_closed_files_went(self, call):
        def wrapped(*arguments, **options):
            with contextlib.suppress(IndexError):  # another thread took the last
                for _ in range(len(self.kept)):
                    self._forget_if_closed(*self.kept.pop(0))
            return call(*arguments, **options)

        return wrapped

    def _forget_if_closed(self, folder, name):
        with contextlib.suppress(FileNotFoundError):
            if self._is_open(name, folder):
                self.kept.append((folder, name))
                return
            self._unlink(name, dir_fd=folder)
        os.close(folder)

    @staticmethod
    def _is_open(path, folder):
        file = os.lstat(path, dir_fd=folder)
        for descriptor in _LIST_FOLDER("/proc/self/fd"):
            with contextlib.suppress(OSError):
                if os.path.samestat(file, os.fstat(int(descriptor))):
                    return True
        return False
