"""Reading options that make no sense, whatever the input."""

import math
from numbers import Real

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.formats import FORMATS
from oocsimrank.ingest.readers.text.syntax import asked_syntax
from oocsimrank.ingest.source import ReadOptions


def check_options(options: ReadOptions) -> None:
    if options.format not in (None, *FORMATS):
        raise UsageError(f"{options.format!r} is not a format; the formats are {', '.join(FORMATS)}")
    if options.skip_lines < 0:
        raise UsageError(f"--skip-lines must be at least 0, not {options.skip_lines}")
    columns, sides = options.columns, options.sides
    if columns is not None and (isinstance(columns, str) or len(columns) not in (2, 3)):
        raise UsageError(f"columns must be a source, a target and perhaps a weight, not {columns!r}")
    if sides is not None:
        named = isinstance(sides, tuple | list) and all(isinstance(side, str) and side for side in sides)
        if not named or len(sides) != 2 or sides[0] == sides[1]:
            raise UsageError(f"sides must be two different names, not {sides!r}")
        if options.bipartite is False:
            raise UsageError("--sides names two sides, but --no-bipartite says there is one: pass only one")
    least = options.min_weight
    if least is not None and not (isinstance(least, Real) and math.isfinite(least)):
        raise UsageError(f"--min-weight must be a finite number, not {least!r}")
    asked_syntax(options)
