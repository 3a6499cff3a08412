"""Blocks of strict CSV with quoted fields, parsed by pyarrow."""

from oocsimrank.ingest.readers.text.delimited.layout import Layout
from oocsimrank.ingest.readers.text.scanning import SPACE, TAB, has_invisible_end
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.ingest.readers.values.labels import Positions, Spans
from oocsimrank.ingest.readers.values.words import Bytes
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.extras import require


@kernel
def _trim(data: Bytes, starts: Positions, ends: Positions) -> bool:
    """Drop the blanks around each label. False if one needs more care than that."""
    for row in range(len(starts)):
        start, end = starts[row] + 0, ends[row] + 0
        while start < end and (data[start] == SPACE or data[start] == TAB):
            start += 1
        while start < end and (data[end - 1] == SPACE or data[end - 1] == TAB):
            end -= 1
        if start == end or has_invisible_end(data, start, end):
            return False
        starts[row], ends[row] = start, end
    return True


def quoted_columns(text: bytes, layout: Layout) -> list[Spans] | None:
    """The sources, the targets and any weights, unless a row is out of the ordinary."""
    if b"\0" in text or max(layout.columns.used) >= layout.width:
        return None
    pyarrow, csv = (require(module, "reading large quoted files") for module in ("pyarrow", "pyarrow.csv"))
    wanted = [str(column) for column in layout.columns.used]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text),
            csv.ReadOptions(
                column_names=list(map(str, range(layout.width))), use_threads=False, block_size=len(text) + 1
            ),
            csv.ParseOptions(
                delimiter=layout.syntax.delimiter.decode(),
                quote_char=layout.syntax.quote.decode(),
                newlines_in_values=True,
            ),
            csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pyarrow.binary())),
            memory_pool=pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        return None
    if any(column.num_chunks != 1 for column in table.columns):
        return None
    columns = [arrow.spans_of_strings(column.chunk(0)) for column in table.columns]
    return columns if all(_trim(*column) for column in columns) else None
