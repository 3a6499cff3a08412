"""Lines of a UTF-8 stream, which end in LF, CRLF or CR, and how a bad one is reported."""

import itertools
import re
from collections.abc import Iterator

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.runtime.sizes import KIB, MIB

LONGEST_LINE = MIB
BLOCK_BYTES = 512 * KIB
"""Small enough to be parsed inside a core's own cache, and large enough to make a task's overhead slight."""
BINARY = (
    "has a NUL byte, so the file is damaged or not UTF-8: pass --encoding utf-16-le if it is Windows' "
    "Unicode without a byte-order mark, or name utf-16-be, utf-32-le or utf-32-be"
)
NOT_UTF8 = "is not UTF-8: pass --encoding cp1252 for a file from Western Windows, or name the right encoding"
_LINE_END = re.compile(rb"\r\n|\r|\n")


class BadLine(Exception):
    """A fault in a line of a block, counted from 0. `Lines.located` turns it into an `InputError`."""

    def __init__(self, line: int, problem: str) -> None:
        self.line, self.problem = line, problem


def too_long(line: bytes) -> str:
    """The problem with a line of over 1 MiB. Only a row of sources has a label twice."""
    if b"\0" in line:
        return BINARY
    labels = re.split(rb"[\s,;|]+", line[: 64 * KIB])[1:-1]
    as_list = "--format adjlist if it is a vertex and its targets, or " * (len(set(labels)) == len(labels))
    return f"is over 1 MiB long: mend it, or pass {as_list}--format transposed if it holds all the sources"


def count_lines(block: bytes) -> int:
    feeds = block.count(b"\n")
    return feeds + block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else feeds


def whole_lines(block: bytes) -> int:
    """The size of the block's whole lines. A final CR is held back, since its LF may follow."""
    feed = block.rfind(b"\n")
    return max(feed, block.rfind(b"\r", feed + 1, len(block) - 1)) + 1


def line_blocks(file: Input, size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """The rest of the stream as it stands now, in blocks of whole lines."""
    stream = file.stream

    def blocks() -> Iterator[bytes]:
        while text := stream.peek(size):
            if len(text) == size and not whole_lines(text):
                text = stream.peek(LONGEST_LINE + 2)
            whole = whole_lines(text) if len(stream.peek(len(text) + 1)) > len(text) else len(text)
            if not whole:
                raise InputError(f"a line of {file.name} {too_long(text)}")
            yield stream.read(whole)

    return blocks()


class Lines:
    """Takes single lines from the start of a stream, and keeps count."""

    def __init__(self, file: Input) -> None:
        self.file = file
        self.taken = 0

    def peek(self) -> bytes:
        """The next line with its end; empty at the end of the stream. One that is too long is cut."""
        for size in (4 * KIB, LONGEST_LINE + 2):
            start = self.file.stream.peek(size)
            if (end := _LINE_END.search(start)) and (end.end() < size or end[0] != b"\r"):
                return start[: end.end()]
            if len(start) < size:
                break
        return start

    def take(self) -> bytes:
        if len(line := self.peek()) > LONGEST_LINE:
            raise self.error(too_long(line))
        self.taken += bool(line)
        return self.file.stream.read(len(line))

    def skip(self, count: int) -> None:
        for _ in range(count):
            if not self.take():
                break

    def take_while(self, pattern: bytes) -> Iterator[bytes]:
        while (line := self.peek()) and re.match(pattern, line):
            yield self.take()

    def skip_while(self, pattern: bytes) -> bytes:
        """Take the lines that match, and return the last of them that is not blank."""
        last = b""
        for line in self.take_while(pattern):
            last = line if line.strip() else last
        return last

    def sample(self) -> tuple[bytes, bool]:
        """The next whole lines, more than three if they are not too long, and whether they are all."""
        for size in (64 * KIB, 512 * KIB, 3 * LONGEST_LINE):
            if len(sample := self.file.stream.peek(size)) < size:
                return sample, True
            if count_lines(sample) > 3:
                break
        return sample[: whole_lines(sample)], False

    def first_rows(self, comment: bytes) -> list[bytes]:
        """The next lines that are neither blank nor comments, without taking them. The last may be cut."""
        start = self.sample()[0] or self.file.stream.peek(LONGEST_LINE)
        rows = (row for row in start.splitlines() if row.strip() and not re.match(comment, row))
        return list(itertools.islice(rows, SAMPLE_ROWS))

    def error(self, problem: str) -> InputError:
        """A refusal of the next line."""
        return self.located(BadLine(0, problem), self.peek())

    def located(self, fault: BadLine, block: bytes) -> InputError:
        """A refusal of a line in a block that follows the lines taken."""
        line = b"".join(block.splitlines()[fault.line :][:1])[:KIB].decode(errors="replace")
        shown = f"{line[:120]!r}{'...' * (len(line) > 120)}"
        return InputError(f"{self.file.name}, line {self.taken + fault.line + 1}: {shown} {fault.problem}")
