"""Lines of a UTF-8 stream, which end in LF, CRLF or CR, and how a bad one is reported."""

import contextlib
import copy
import itertools
import re
from collections.abc import Callable, Iterator

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.streams import Input, from_pieces
from oocsimrank.ingest.readers.text.decoding import decode
from oocsimrank.runtime.sizes import KIB, MIB

LONGEST_LINE = MIB
BLOCK_BYTES = 512 * KIB
"""Small enough to be parsed inside a core's own cache, and large enough to make a task's overhead slight."""
BINARY = "has a NUL byte, so the file is damaged or not text: check it, or pass --format or --encoding"
_MAX_KEPT_BYTES = 4 * MIB
"""A pipe that must be read twice is kept in memory up to this size, within its reader's reserve."""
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
        raise self.error(start, too_long(start))

    def take(self) -> bytes:
        line = self.file.stream.read(len(self.peek()))
        self.taken += bool(line)
        return line

    def skip(self, count: int) -> None:
        while self.taken < count and self.take():
            pass

    def skip_while(self, pattern: bytes) -> bytes:
        """Take the lines that match, and return the last of them that is not blank."""
        last = b""
        for line in self.take_while(pattern):
            last = line if line.strip() else last
        return last

    def take_while(self, pattern: bytes) -> Iterator[bytes]:
        while (line := self.peek()) and re.match(pattern, line):
            yield self.take()

    def sample(self) -> tuple[bytes, bool]:
        """The next whole lines, more than three if they are not too long, and whether they are all."""
        for size in (64 * KIB, 512 * KIB, 3 * LONGEST_LINE):
            if len(sample := self.file.stream.peek(size)) < size:
                return sample, True
            if count_lines(sample) > 3:
                break
        return sample[: whole_lines(sample)], False

    def first_rows(self, comment: bytes, limit: int | None = SAMPLE_ROWS) -> list[bytes]:
        """The next lines that are neither blank nor comments, without taking them. The last may be cut."""
        start = self.sample()[0] or self.file.stream.peek(LONGEST_LINE)
        rows = (row for row in start.splitlines() if row.strip() and not re.match(comment, row))
        return list(itertools.islice(rows, limit))

    def __iter__(self) -> Iterator[bytes]:
        """Take all remaining lines, without their ends. Each is counted when the next is asked for."""
        rest = b""
        while text := rest + (fresh := self.file.stream.read(BLOCK_BYTES)):
            size = whole_lines(text) if fresh else len(text)
            for line in text[:size].splitlines():
                if b"\0" in line:
                    raise self.error(line, BINARY)
                yield line
                self.taken += 1
            if len(rest := text[size:]) > LONGEST_LINE:
                raise self.error(rest, "is over 1 MiB long: mend it")

    def rereader(self, what: str) -> Callable[[], contextlib.AbstractContextManager["Lines"]]:
        """A way to read again from the line that comes next. The file is `what`, in a refusal."""
        file, taken = self.file, self.taken
        kept = b"" if file.regular else file.stream.peek(_MAX_KEPT_BYTES)

        @contextlib.contextmanager
        def reread() -> Iterator[Lines]:
            if file.regular:
                with contextlib.closing(file.reopened()) as again:
                    decode(again)
                    lines = Lines(again)
                    lines.skip(taken)
                    yield lines
                return
            if len(kept) == _MAX_KEPT_BYTES:
                file.require_plain_file(what)
            lines = copy.copy(self)
            lines.file, lines.taken = copy.copy(file), taken
            lines.file.stream = from_pieces(iter([kept]))
            yield lines

        return reread

    def error(self, line: bytes, problem: str) -> InputError:
        """A refusal of the line that `peek` gave."""
        return line_error(self.file.name, self.taken + 1, line.rstrip(b"\r\n"), problem)
