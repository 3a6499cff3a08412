"""Lines of a UTF-8 stream, which end in LF, CRLF or CR, and how a bad one is reported."""

import re
from collections.abc import Iterator

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.runtime.sizes import KIB, MIB

LONGEST_LINE = MIB
BLOCK_BYTES = 512 * KIB
TOO_LONG = "is over 1 MiB long, or opens a quote that is never closed: mend it, or pass --format adjlist"
BINARY = "has a NUL byte, so the file is damaged or not text: check it, or pass --format or --encoding"
LINE_END = re.compile(rb"\r\n|\r|\n")


class BadLine(Exception):
    """A fault at an offset of a block. Whoever knows the block's first line turns it into an `InputError`."""

    def __init__(self, offset: int, problem: str) -> None:
        self.offset = offset
        self.problem = problem

    def located(self, name: str, block: bytes, lines_before: int) -> InputError:
        start = max(block.rfind(b"\n", 0, self.offset), block.rfind(b"\r", 0, self.offset)) + 1
        line = LINE_END.split(block[start : start + KIB], 1)[0]
        return line_error(name, lines_before + count_lines(block[:start]) + 1, line, self.problem)


def line_error(name: str, number: int, line: bytes, problem: str) -> InputError:
    text = line[:KIB].decode(errors="replace")
    return InputError(f"{name}, line {number}: {text[:120]!r}{'...' if len(text) > 120 else ''} {problem}")


def count_lines(block: bytes) -> int:
    feeds = block.count(b"\n")
    return feeds + block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else feeds


def whole_lines(block: bytes) -> int:
    """The size of the block's whole lines. A final CR is held back, since its LF may follow."""
    feed = block.rfind(b"\n")
    return max(feed, block.rfind(b"\r", feed + 1, len(block) - 1)) + 1


class Lines:
    """Takes single lines from the start of a stream, and keeps count."""

    def __init__(self, file: Input) -> None:
        self.file = file
        self.taken = 0

    def peek(self) -> bytes:
        """The next line with its end; empty at the end of the stream."""
        for size in (4 * KIB, LONGEST_LINE + 2):
            start = self.file.stream.peek(size)
            if (end := LINE_END.search(start)) and (end.end() < size or end[0] != b"\r"):
                return start[: end.end()]
            if len(start) < size:
                return start
        raise self.error(start, BINARY if b"\0" in start else TOO_LONG)

    def take(self) -> bytes:
        line = self.file.stream.read(len(self.peek()))
        self.taken += bool(line)
        return line

    def skip(self, count: int) -> None:
        while self.taken < count and self.take():
            pass

    def take_while(self, pattern: bytes) -> Iterator[bytes]:
        while (line := self.peek()) and re.match(pattern, line):
            yield self.take()

    def error(self, line: bytes, problem: str) -> InputError:
        """A refusal of the line that `peek` gave."""
        return line_error(self.file.name, self.taken + 1, line.rstrip(b"\r\n"), problem)
