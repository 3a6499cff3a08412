"""Results as TSV, CSV and JSON Lines. A kernel lays out the lines; Python escapes labels that need it."""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.progress import printable
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.scores import PairArray, decimal_scale
from oocsimrank.store.labels import Labels

_MAX_LABEL_BYTES = 2 * MIB
_MAX_NUMBER_BYTES = 56
_CONTROLS = bytes(range(32))


@dataclass(frozen=True)
class TextFormat:
    header: str
    template: str
    """One line, with `@` for each of source, target and score."""
    escape: Callable[[str], str]
    special: bytes
    """The bytes without which a label needs no escape."""
    special_first: bytes = b""
    quote: str = ""

    @property
    def overhead(self) -> int:
        return len(self.template) + 6


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"'


def _for_tsv(label: str) -> str:
    return _quoted(label) if re.search(r"[\t\r\n]", label) else label


def _for_csv(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe makes it text."""
    if re.match(r"[=+\-@\t\r]", label) and not re.fullmatch(r"-[0-9]+", label):
        label = "'" + label
    return _quoted(label) if re.search(r'[",\r\n]', label) else label


BY_SUFFIX = {
    ".tsv": TextFormat("source\ttarget\tscore\n", "@\t@\t@\n", _for_tsv, b"\t\r\n"),
    ".csv": TextFormat("source,target,score\n", "@,@,@\n", _for_csv, b'",\r\n', b"=+-@\t"),
    ".jsonl": TextFormat(
        "",
        '{"source":@,"target":@,"score":@}\n',
        lambda label: json.dumps(label, ensure_ascii=False)[1:-1],
        _CONTROLS + b'"\\',
        quote='"',
    ),
}
TERMINAL = TextFormat(
    BY_SUFFIX[".tsv"].header,
    BY_SUFFIX[".tsv"].template,
    lambda label: printable(label, keep=""),
    _CONTROLS + bytes(range(127, 256)),
)


def write_text(file: BinaryIO, form: TextFormat, batches: Iterator[PairArray], labels: Labels) -> None:
    quote = form.quote if labels.are_text else ""
    start, first, second, end = form.template.split("@")
    fixed = _laid_end_to_end([start + quote, quote + first + quote, quote + second, end])
    file.write(form.header.encode())
    for batch in batches:
        for pairs in within_memory(batch, labels):
            sources, targets = (_column(form, labels, pairs[field]) for field in ("source", "target"))
            size = len(sources[0]) + len(targets[0]) + len(pairs) * (len(fixed[0]) + 2 * _MAX_NUMBER_BYTES)
            lines = np.empty(size, np.uint8)
            size = _lay_out(*fixed, *sources, *targets, labels.are_text, pairs["score"].copy(), lines)
            file.write(lines[:size].data)


def within_memory(pairs: PairArray, labels: Labels) -> Iterator[PairArray]:
    """Split a batch until its labels are small, however long each is."""
    if (
        len(pairs) > 1
        and labels.text_size(pairs["source"]) + labels.text_size(pairs["target"]) > _MAX_LABEL_BYTES
    ):
        for half in np.array_split(pairs, 2):
            yield from within_memory(half, labels)
    else:
        yield pairs


def _column(form: TextFormat, labels: Labels, ids: Any) -> tuple[Any, Any]:
    """Escaped text and its offsets, or no text and the integer labels."""
    if not labels.are_text:
        return np.empty(0, np.uint8), labels.of(ids)
    text, offsets = labels.text_of(ids)
    firsts = text[offsets[:-1][offsets[:-1] < len(text)]]
    if not (_has_any(text, form.special) or _has_any(firsts, form.special_first)):
        return text, offsets
    data = text.tobytes()
    return _laid_end_to_end(
        [form.escape(data[a:b].decode()) for a, b in itertools.pairwise(offsets.tolist())]
    )


def _has_any(text: Any, wanted: bytes) -> bool:
    return len(text.tobytes().translate(None, wanted)) < len(text)


def _laid_end_to_end(texts: list[str]) -> tuple[Any, Any]:
    encoded = [text.encode() for text in texts]
    return np.frombuffer(bytearray().join(encoded), np.uint8), np.cumsum(
        [0, *map(len, encoded)], dtype=np.int64
    )


@kernel
def _lay_out(
    fixed: Any,
    fixed_offsets: Any,
    source_text: Any,
    sources: Any,
    target_text: Any,
    targets: Any,
    are_text: bool,
    scores: Any,
    lines: Any,
) -> int:
    end = 0
    for i in range(len(scores)):
        end = _put_text(lines, end, fixed, fixed_offsets, 0)
        end = (
            _put_text(lines, end, source_text, sources, i)
            if are_text
            else _put_integer(lines, end, sources[i], 1)
        )
        end = _put_text(lines, end, fixed, fixed_offsets, 1)
        end = (
            _put_text(lines, end, target_text, targets, i)
            if are_text
            else _put_integer(lines, end, targets[i], 1)
        )
        end = _put_text(lines, end, fixed, fixed_offsets, 2)
        end = _put_score(lines, end, np.float64(scores[i]))
        end = _put_text(lines, end, fixed, fixed_offsets, 3)
    return end


@helper
def _put_text(lines: Any, end: int, text: Any, offsets: Any, index: int) -> int:
    for position in range(offsets[index], offsets[index + 1]):
        lines[end] = text[position]
        end += 1
    return end


@helper
def _put_integer(lines: Any, end: int, value: int, least_digits: int) -> int:
    if value < 0:
        lines[end] = ord("-")
        end += 1
    ten, size = np.uint64(10), np.uint64(abs(value))
    digits, rest = 1, size // ten
    while rest:
        digits, rest = digits + 1, rest // ten
    digits = max(digits, least_digits)
    for position in range(end + digits - 1, end - 1, -1):
        lines[position] = np.uint64(ord("0")) + size % ten
        size //= ten
    return end + digits


@helper
def _put_score(lines: Any, end: int, score: float) -> int:
    """Six significant digits, without an exponent."""
    scale = decimal_scale(score) if score > 0 else 1e6
    places = int(np.log10(scale) + 0.5)
    stop = _put_integer(lines, end + 1, int(score * scale + 0.5), places + 1)
    lines[end], lines[end + 1] = lines[end + 1], ord(".")
    return stop
