"""Arrays saved as text: dense matrices, and a row of sources above a row of targets."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.matrices import dense
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8
from oocsimrank.ingest.readers.text.delimited.opening import Opening, open_table
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax, asked_syntax, split_line, trim
from oocsimrank.ingest.readers.text.tokens import RESERVED_BYTES, Piece, Tokens
from oocsimrank.ingest.readers.values.labels import Labels, edge_batches, select

_MAX_EXACT_FLOAT = 2**53


def read_matrix(lines: Lines) -> Batches:
    opening = open_table(lines)
    return read_matrix_rows(lines, opening) if opening else iter(())


def read_matrix_rows(lines: Lines, opening: Opening) -> Batches:
    file, rows = lines.file, [row.filled for row in opening.rows]
    names, labelled = dense.find_margins(rows, opening.height, file.options.header)
    width = len(names) or max(map(len, rows)) - labelled
    if not names and max(len(row.fields) for row in opening.rows) - labelled == opening.height:
        width = opening.height  # the last columns are empty cells
    if "\ufffd" in "".join(names):
        raise lines.error(lines.peek(), NOT_UTF8)
    if names:
        lines.take()
    elif labelled and file.options.format == "matrix" and not file.options.bipartite:
        if opening.height != len(rows):
            raise InputError(
                f"{file.name} names its rows but not its columns: add a first row with their names"
            )
        names = [row[0] for row in rows]
    file.reserved_bytes += RESERVED_BYTES
    return dense.dense_batches(file, names, _row_blocks(lines, opening.syntax, width, labelled))


def _row_blocks(lines: Lines, syntax: Syntax, width: int, labelled: bool) -> Iterator[dense.RowBlock]:
    labels: list[str] = []
    rows: list[dense.Cells] = []
    is_comment = re.compile(syntax.comment_pattern).match
    for line in lines:
        if is_comment(line) or not any(map(bytes.strip, fields := split_line(line, syntax, lines))):
            continue
        entries = fields[labelled:]
        if len(entries) < width or any(map(bytes.strip, entries[width:])):
            raise lines.error(
                line, f"has {len(entries):,} entries where {width:,} are expected: mend the line"
            )
        try:
            labels += [trim(fields[0]).decode()] if labelled else []
            rows.append(_numbers(entries[:width]))
        except UnicodeDecodeError:
            raise lines.error(line, NOT_UTF8) from None
        except ValueError:
            raise lines.error(line, "has an entry that is no number: mend the line") from None
        if len(rows) * width >= dense.BLOCK_CELLS:
            yield dense.RowBlock(labels or None, np.array(rows))
            labels, rows = [], []
    if rows:
        yield dense.RowBlock(labels or None, np.array(rows))


def _numbers(entries: list[bytes]) -> dense.Cells:
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, entries), np.float64, len(entries))
    return np.array([dense.entry_value(trim(entry).decode()) for entry in entries])


def read_transposed(lines: Lines) -> Batches:
    """The rows are read side by side, each from its own reading of the file."""
    file, syntax = lines.file, asked_syntax(lines.file.options)
    start = b"".join(lines.first_rows(syntax.comment_pattern)[:1])[:4096]
    if file.options.delimiter is None:
        syntax = replace(syntax, delimiter=next((m for m in (b"\t", b";", b",", b"|") if m in start), BLANKS))
    first = start.split(syntax.delimiter)[0].decode(errors="replace").strip()
    labelled = not first if file.options.header else naming.named_ends([first, "target"]) == (0, 1)
    reread = lines.rereader("a row of sources and a row of targets")
    file.reserved_bytes = 3 * file.reserved_bytes + 2 * RESERVED_BYTES  # a decompressor for each row
    file.notes.append("read as a row of sources and a row of targets")

    def row(number: int, values: Callable[[Piece, np.ndarray], Any]) -> Iterator[Labels]:
        with reread() as again:
            begun = -int(bool(file.options.header))
            for piece in Tokens(again, syntax):
                numbers = begun + np.cumsum(piece.places == 0) - 1
                if numbers[-1] > 2:
                    raise piece.fault(
                        int(np.searchsorted(numbers, 3)), "is a fourth row: pass another --format"
                    )
                if (chosen := (numbers == number) & (piece.places >= labelled)).any():
                    yield values(piece, chosen)
                begun = int(numbers[-1]) + 1

    rows = [row(0, _labels), row(1, _labels)] + [row(2, Piece.weights)] * bool(file.options.weighted)
    return _side_by_side(lines, rows)


def _labels(piece: Piece, chosen: np.ndarray) -> Labels:
    """NumPy writes integers as `1.000000000000000000e+00` unless it is given a format."""
    if re.fullmatch(rb"-?\d\.\d+e[-+]\d+", piece.label(int(chosen.argmax()))):
        values = piece.numbers(chosen)
        whole = values.round()
        if (np.abs(values - whole) <= 1e-15 * np.abs(whole)).all() and np.abs(
            whole
        ).max() < _MAX_EXACT_FLOAT / 16:
            return whole.astype(np.int64)
    return piece.labels.select(chosen)


def _side_by_side(lines: Lines, rows: list[Iterator[Labels]]) -> Batches:
    file = lines.file
    with contextlib.ExitStack() as stack:
        parts = [next(stack.enter_context(contextlib.closing(row)), None) for row in rows]  # type: ignore[type-var]
        if parts[2:] and parts[2] is None:
            del parts[2]
        file.note_weights("the numbers in the third row" if parts[2:] else None)
        while held := [part for part in parts if part is not None]:
            if len(held) < len(parts):
                raise InputError(
                    f"the rows of {file.name} are not of one length: mend them, or pass another --format"
                )
            sizes = [len(getattr(part, "starts", part)) for part in held]
            count = min(sizes)
            try:
                yield from edge_batches(file.options, *(select(part, slice(count)) for part in held))  # type: ignore[arg-type]
            except UnicodeDecodeError:
                raise InputError(f"{file.name} {NOT_UTF8}") from None
            parts = [
                select(part, slice(count, None)) if size > count else next(row, None)
                for part, size, row in zip(held, sizes, rows, strict=False)
            ]
