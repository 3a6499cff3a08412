"""Reading options that make no sense, whatever the input."""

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
    asked_syntax(options)
