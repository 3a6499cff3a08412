"""pyarrow, loaded when first needed, and its arrays as labels."""

import sys
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.values.digits import padded
from oocsimrank.ingest.readers.values.labels import Labels, Spans, checked, labels_of_array, labels_of_values
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import MIB

PACKAGE_BYTES = 55 * MIB
"""What importing pyarrow and running one of its readers adds to the resident set."""


def load(module: str, purpose: str) -> Any:
    """Import a part of pyarrow. Unless the host uses it too, it gets the allocator that keeps the least."""
    if "pyarrow" not in sys.modules:
        pyarrow = require("pyarrow", purpose)
        pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    return require(module, purpose)


def spans_of_strings(array: Any, offset_type: type = np.int32) -> Spans:
    _, offset_buffer, text = array.buffers()
    offsets: Any = np.frombuffer(offset_buffer, offset_type, array.offset + len(array) + 1)[array.offset :]
    data = padded(memoryview(text or b"")[offsets[0] : offsets[-1]])
    return Spans(
        data, (offsets[:-1] - offsets[0]).astype(np.int32), (offsets[1:] - offsets[0]).astype(np.int32)
    )


def decoded(array: Any) -> Any:
    """One array of plain values. pyarrow can do little with string views, which Polars uses."""
    pyarrow = require("pyarrow", "reading Arrow data")
    if isinstance(array, pyarrow.ChunkedArray):
        chunks = [decoded(chunk) for chunk in array.chunks]
        return chunks[0] if len(chunks) == 1 else pyarrow.concat_arrays(chunks or [pyarrow.nulls(0)])
    if pyarrow.types.is_dictionary(array.type):
        views = str(array.type.value_type).endswith("_view")
        return (array.dictionary.cast(pyarrow.large_binary()) if views else array.dictionary).take(
            array.indices
        )
    return array


def values_of_arrow(array: Any) -> npt.NDArray[Any]:
    """Numbers straight from their buffer, because `to_numpy` imports pandas, and else Python objects."""
    types, kind = require("pyarrow", "reading Arrow data").types, array.type
    if array.null_count or not len(array) or not (types.is_integer(kind) or types.is_floating(kind)):
        return np.fromiter(array.to_pylist(), object, len(array))
    letter = "f" if types.is_floating(kind) else "i" if types.is_signed_integer(kind) else "u"
    return np.frombuffer(array.buffers()[1], f"{letter}{kind.bit_width // 8}", array.offset + len(array))[
        array.offset :
    ]


def labels_of_arrow(array: Any, origin: str) -> Labels:
    types, kind = require("pyarrow", "reading Arrow data").types, array.type
    if array.null_count:
        raise InputError(f"{origin} has a missing value: drop the rows that lack an end")
    if types.is_string(kind) or types.is_binary(kind):
        return checked(spans_of_strings(array), origin)
    if types.is_large_string(kind) or types.is_large_binary(kind):
        return checked(spans_of_strings(array, np.int64), origin)
    if types.is_decimal(kind) and kind.scale == 0:
        return labels_of_values([int(value) for value in array.to_pylist()], origin)
    if str(kind) == "extension<arrow.uuid>":
        return labels_of_values([str(value) for value in array.to_pylist()], origin)
    return labels_of_array(values_of_arrow(array), origin)
