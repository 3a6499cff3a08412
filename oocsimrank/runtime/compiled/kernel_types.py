"""Names for what kernels take. To mypy they are all open, since numba's scalar types are not NumPy's."""

from typing import Any, TypeAlias

Record: TypeAlias = Any
"""One item of a structured dtype, passed by reference. Its module gives it a closer name."""
Records: TypeAlias = Any
"""An array of a structured dtype."""

UInt8s: TypeAlias = Any
Int32s: TypeAlias = Any
UInt32s: TypeAlias = Any
Int64s: TypeAlias = Any
UInt64s: TypeAlias = Any
Float32s: TypeAlias = Any
Float64s: TypeAlias = Any

Word: TypeAlias = Any
"""An unsigned 64-bit integer."""
Address: TypeAlias = int
