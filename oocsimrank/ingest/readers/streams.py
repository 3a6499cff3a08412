"""One input as a stream of bytes: a file or a pipe, decompressed by its content and decoded."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import os
import re
import stat
import sys
import urllib.parse
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from oocsimrank.errors import Error, InputError, UsageError
from oocsimrank.ingest.readers.origin import LARGEST_LOADED, Origin, Shared
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import KIB, MIB

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_MAX_LAYERS = 3
"""Downloads are sometimes compressed twice. The bound stops an archive that holds itself."""


class Peekable:
    """Reads that are short only at the end, so that batches do not depend on a pipe's timing."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._ahead = b""

    def peek(self, size: int) -> bytes:
        pieces, have = [self._ahead], len(self._ahead)
        while have < size and (piece := self._read(size - have)):
            pieces.append(piece)
            have += len(piece)
        self._ahead = b"".join(filter(None, pieces))
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        content = self.peek(size)
        self._ahead = self._ahead[size:]
        return content


def from_pieces(pieces: Iterator[bytes]) -> Peekable:
    filled = filter(None, pieces)
    return Peekable(lambda size: next(filled, b""))


class Input(Origin):
    """An open file or pipe."""

    def __init__(self, path: str, shared: Shared) -> None:
        super().__init__("standard input" if path == "-" else path, shared)
        self.path = Path(path)
        self.suffix = suffix_of(path)
        self.position = 0
        """How far into the file, as it is on disk, reading has come."""
        self.is_packed = False
        """The stream comes out of a compression or an archive."""
        self._opened = contextlib.ExitStack()
        try:
            self.file = sys.stdin.buffer if path == "-" else self._opened.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise unreadable(path, error) from error
        self.regular = path != "-" and stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)
        self.stream = Peekable(self._read_file)

    def seekable(self) -> IO[bytes]:
        """The stream as a file, of which nothing must have been taken yet."""
        if self.is_packed or not self.regular:
            return self._opened.enter_context(self.shared.spool(self.stream))
        self.file.seek(0)
        return self.file

    def load(self, what: str, bytes_a_byte: int) -> bytes:
        """The rest of the stream, for a format that is read whole and then takes so many times its size."""
        if self.regular:
            self.reserve_whole(what, self.path.stat().st_size, 0)
        with self.shared.spool() as copy:  # its size must be known before it is held
            while copy.tell() <= LARGEST_LOADED and copy.write(self.stream.read(MIB)):
                pass
            self.reserve_whole(what, copy.tell(), bytes_a_byte)
            copy.seek(0)
            return copy.read()

    def partition_values(self) -> dict[str, int | str | None]:
        """A folder named `key=value`, as Hive and Spark write them, gives the files below it a column."""
        values: dict[str, int | str | None] = {}
        for folder in self.path.absolute().parts[:-1]:
            key, mark, value = map(urllib.parse.unquote, folder.partition("="))
            if key and mark:
                is_integer = re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value)
                values[key] = (
                    int(value) if is_integer else None if value == "__HIVE_DEFAULT_PARTITION__" else value
                )
        return values

    def close(self) -> None:
        self._opened.close()

    def _read_file(self, size: int) -> bytes:
        try:
            content = self.file.read(size)
        except OSError as error:
            raise unreadable(self.name, error) from error
        self.position += len(content)
        return content


def suffix_of(name: str) -> str:
    """Without that of a compression."""
    return re.sub(r"\.(gz|bz2|xz|zstd?)$", "", os.path.basename(name).lower()).rpartition(".")[2]


def decode(file: Input) -> None:
    """Make the stream UTF-8 without a byte-order mark. A mark outranks the option."""
    asked, start = file.options.encoding or "utf-8", file.stream.peek(4)
    try:
        "a".encode(asked)
    except (LookupError, UnicodeError):
        raise UsageError(f"{asked!r} is not a text encoding; try utf-8, utf-16, cp1252 or latin-1") from None
    marked = next((name for name in _MARKED if start.startswith("\ufeff".encode(name))), None)
    file.stream.read(len("\ufeff".encode(marked)) if marked else 0)
    name = marked or re.sub(r"utf-(16|32)$", r"\g<0>-le", codecs.lookup(asked).name)

    def transcoded(stream: Peekable) -> Iterator[bytes]:
        try:
            yield from map(str.encode, codecs.iterdecode(iter(lambda: stream.read(128 * KIB), b""), name))
        except UnicodeError as error:
            raise InputError(
                f"{file.name} is not valid {name} ({getattr(error, 'reason', error)}): "
                "pass the right --encoding, or copy the file again if it is cut short"
            ) from error

    if name not in ("utf-8", "utf-8-sig"):
        file.stream, file.is_packed = from_pieces(transcoded(file.stream)), True
        file.notes.append(f"read as {name.upper()}")


def decompress(file: Input) -> None:
    for _ in range(_MAX_LAYERS):
        start = file.stream.peek(KIB)
        kind = next((kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, start)), None)
        if kind is None:
            return
        file.stream, file.is_packed = from_pieces(_decompressed(file.stream, kind, file.name)), True
        file.reserved_bytes += _decoder_bytes(kind, start)


def _decompressed(packed: Peekable, kind: str, name: str) -> Iterator[bytes]:
    try:
        if kind == "gzip":
            with gzip.GzipFile(fileobj=packed) as file:  # type: ignore[call-overload]
                yield from iter(lambda: file.read(256 * KIB), b"")
        elif kind == "zstd":
            yield from _zstd_frames(packed)
        else:
            yield from _members(packed, bz2.BZ2Decompressor if kind == "bzip2" else lzma.LZMADecompressor)
    except EOFError:
        raise InputError(
            f"{name} is truncated: its {kind} data ends early; download or copy it again"
        ) from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{name} is damaged: its {kind} data does not decode ({error}); fetch it again"
        ) from error


@contextlib.contextmanager
def explained(name: str, what: str) -> Iterator[None]:
    """A library's parser fails on a bad file in more ways than it documents."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is truncated, damaged or not {what} ({error!s:.200}): save or copy it again"
        ) from error


def unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"cannot read {name} ({error.strerror or error}): check the path and its permissions")


def _members(packed: Peekable, make_decoder: Callable[[], Any]) -> Iterator[bytes]:
    """Concatenated streams. `bz2.open` and `lzma.open` would drop a damaged later one without a word."""
    pending = b""
    while pending or (pending := packed.read(64 * KIB)):
        if not (pending := pending.lstrip(b"\0")):
            continue
        decoder = make_decoder()
        while not decoder.eof:
            if decoder.needs_input and not pending and not (pending := packed.read(64 * KIB)):
                raise EOFError
            yield decoder.decompress(pending, 256 * KIB)
            pending = b""
        pending = decoder.unused_data


def _zstd_frames(packed: Peekable) -> Iterator[bytes]:
    """Feed the decoder a block at a time: that bounds its output, and shows a frame that is cut short."""
    zstandard = require("zstandard", "reading zstd files")
    context = zstandard.ZstdDecompressor(max_window_size=1 << 31)

    def take(size: int) -> bytes:
        if len(content := packed.read(size)) < size:
            raise EOFError
        return content

    try:
        while start := packed.peek(18):
            if start[1:4] == b"\x2a\x4d\x18":  # a skippable frame
                for left in range(int.from_bytes(take(8)[4:], "little"), 0, -MIB):
                    take(min(left, MIB))
                continue
            decoder = context.decompressobj()
            decoder.decompress(take(zstandard.frame_header_size(start)))
            last = False
            while not last:
                header = take(3)
                fields = int.from_bytes(header, "little")
                last, repeats_a_byte = bool(fields & 1), fields >> 1 & 3 == 1
                yield decoder.decompress(header + take(1 if repeats_a_byte else fields >> 3))
            if not decoder.eof:
                yield decoder.decompress(take(4))  # the checksum
    except zstandard.ZstdError as error:
        raise OSError(error) from error


def _decoder_bytes(kind: str, start: bytes) -> int:
    """The window that the first header asks for, and the decoder's own buffers."""
    window = {"gzip": 0, "bzip2": 4 * MIB}.get(kind, 8 * MIB)
    if kind == "xz" and (lzma2 := re.search(rb"\x21\x01([\x00-\x28])", start[14:48])):
        window = (2 | lzma2[1][0] & 1) << (lzma2[1][0] // 2 + 11)
    elif kind == "zstd":
        zstandard = require("zstandard", "reading zstd files")
        try:
            window = (zstandard.get_frame_parameters(start).window_size if start[0] == 0x28 else window) + MIB
        except zstandard.ZstdError:
            return 0  # decoding says what is wrong
    return window + MIB
