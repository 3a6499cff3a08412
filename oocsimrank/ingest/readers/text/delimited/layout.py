"""What the rows of a delimited file look like."""

from dataclasses import dataclass

from oocsimrank.ingest.readers.choice.columns import Columns
from oocsimrank.ingest.readers.text.syntax import Syntax

ANY_WIDTH = 1 << 30


@dataclass(frozen=True)
class Layout:
    syntax: Syntax
    columns: Columns
    width: int
    """The usual number of fields."""
    least: int
    most: int
    """Bounds on a row's fields. Empty ones at the end do not count towards `most`."""
    names: tuple[str, ...] = ()
    repeated_header: bytes = b""
    """A line that is skipped wherever it occurs, as it does in parts that were concatenated."""
    escaped: bool = False
    """The first rows have quoted fields that hold quotes or line breaks."""
    numeric: bool = False
    """The first rows mostly have integers at both ends."""
    point: bytes = b"."
    """The decimal mark of the weights."""
    doubts_hashtags: bool = False
    """The first rows did not settle whether `#tea,#cake` would be an edge or a comment."""

    def fault(self, fields: list[bytes]) -> str | None:
        """Why a row that is not empty is no edge."""
        filled = max(index for index, field in enumerate(fields) if field) + 1
        if len(fields) == 1:
            return (
                "has one field, but an edge needs two: mend the line, or pass --delimiter if the "
                "separator is another"
            )
        if len(fields) < self.least or filled > self.most:
            problem = f"has {len(fields)} fields where {self.width} are expected: "
            if self.names or len(fields) <= max(self.columns.used):
                return problem + "mend the line, quote labels that hold the separator, or pass --delimiter"
            return problem + (
                "mend the line, or pass --columns 1,2 if fields after the second do not matter, or "
                "--format adjlist if they are further targets"
            )
        if not (fields[self.columns.source] and fields[self.columns.target]):
            return "has an empty source or target: mend or remove the line"
        return None
