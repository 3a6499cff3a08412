"""One input as a stream of bytes: a file or a pipe, decompressed according to its content."""

import bz2
import gzip
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Origin
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB, MIB

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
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


@dataclass
class Shared:
    """What the files of one input have in common."""

    options: ReadOptions
    workers: Workers
    first_layout: Any = None
    """That of the first delimited file, which later ones without a header follow."""


class Input(Origin):
    """An open file or pipe."""

    def __init__(self, path: str, shared: Shared) -> None:
        super().__init__("standard input" if path == "-" else path, shared.options)
        self.path = Path(path)
        self.suffix = re.sub(r"\.(gz|bz2|xz|zstd?)$", "", self.path.name.lower()).rpartition(".")[2]
        """Without that of a compression."""
        self.shared = shared
        self.position = 0
        """How far into the file, as it is on disk, reading has come."""
        self.compressed = False
        self._owned = path != "-"
        try:
            self.file = open(path, "rb") if self._owned else sys.stdin.buffer  # noqa: SIM115
        except OSError as error:
            raise unreadable(path, error) from error
        self.regular = self._owned and stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)
        self.stream = Peekable(self._read_file)

    def decompress(self) -> None:
        for _ in range(_MAX_LAYERS):
            start = self.stream.peek(KIB)
            kind = next((kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, start)), None)
            if kind is None:
                return
            self.compressed = True
            self.stream = from_pieces(self._decompressed(self.stream, kind))
            self.reserved_bytes += _decoder_bytes(kind, start)

    def reopened(self) -> "Input":
        """A second, decompressed reading of a regular file, from its start."""
        again = Input(str(self.path), self.shared)
        again.decompress()
        return again

    def require_plain_file(self, what: str) -> None:
        if self.compressed or not self.regular:
            raise InputError(
                f"{self.name} is {what}, which cannot be read from a pipe or through outer compression: "
                "save it as a plain file and pass that"
            )

    def close(self) -> None:
        if self._owned:
            self.file.close()

    def _read_file(self, size: int) -> bytes:
        try:
            content = self.file.read(size)
        except OSError as error:
            raise unreadable(self.name, error) from error
        self.position += len(content)
        return content

    def _decompressed(self, packed: Peekable, kind: str) -> Iterator[bytes]:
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
                f"{self.name} is truncated: its {kind} data ends early; download or copy it again"
            ) from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.name} is damaged: its {kind} data does not decode ({error}); fetch it again"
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
