"""Which two columns of a table are the ends of its edges."""

import re
from collections.abc import Sequence

from oocsimrank.errors import InputError
from oocsimrank.ingest.source import ReadOptions


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SOURCES = _words("source src from start origin orig sender citing follower referrer prev")
_TARGETS = _words(
    "target tgt trg dst dest destination to end receiver recipient cited followee followed following curr"
)
_FILLERS = _words("id ids idx index key node nodes vertex name label url uri page user paper")
_NUMBERED = _FILLERS | _words("person author protein gene item entity account col column")
_ATTRIBUTES = _words(
    "weight weights w value count score rating time timestamp ts date datetime year type relation "
    "distance dist length cost sign amount capacity freq frequency duration kind directed created"
)
_ROW_IDS = _words("id index idx row key unnamed edge label")
_COMMON = _NUMBERED | _words(
    "parent child movie actor product customer friend group tag title link site domain host email "
    "doc document article query ad subject object employee manager member company word term head tail "
    "left right category"
)


def _tokens(name: str) -> list[str]:
    """`:START_ID(Person)` and `FromNodeId` as lower-case words."""
    name = re.sub(r"\(.*\)$", "", name.strip())
    name = re.sub(r".*(?=:(START|END)_ID)|:(?!START|END|TYPE)\w+$", "", name)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if len(words) == 1 and (glued := re.fullmatch(r"(.{2,}?)(node)?(id|node)", words[0])):
        return [glued[1], glued[3]] if glued[1] in _SOURCES | _TARGETS | _COMMON else words
    return words


def named_ends(names: Sequence[str], loosely: bool = False) -> tuple[int, int] | None:
    """The one source and one target that the names point to. `loosely` also takes `from_station`."""
    tokens = [_tokens(name) for name in names]

    def only(words: frozenset[str]) -> int | None:
        marked = [index for index, name in enumerate(tokens) if words.intersection(name)]
        bare = [index for index in marked if len(tokens[index]) == 1]
        filled = [index for index in marked if len(set(tokens[index]) - _FILLERS) == 1]
        ids = [index for index in filled if tokens[index][-1] == "id"]
        other = [index for index in marked if loosely and not _ATTRIBUTES.intersection(tokens[index])]
        found = bare or ids or filled or other
        return found[0] if len(found) == 1 else None

    # `start` and `end` are times in a table that also has `source` and `target`.
    for sources, targets in (
        (_words("source src"), _TARGETS - {"end", "to"}),
        (_SOURCES - {"start"}, _TARGETS - {"end"}),
        (_SOURCES, _TARGETS),
    ):
        source, target = only(sources), only(targets)
        if source is not None and target is not None and source != target:
            return source, target
    if loosely:
        for first, second in (("1", "2"), ("a", "b"), ("u", "v"), ("i", "j")):
            pairs = [
                (index, tokens.index([*name[:-1], second]))
                for index, name in enumerate(tokens)
                if name[-1:] == [first] and [*name[:-1], second] in tokens
            ]
            if len(pairs) == 1:
                return pairs[0]
    return None


def is_column_word(name: str) -> bool:
    """Whether a field reads like the name of a column rather than of a vertex."""
    if not re.fullmatch(r"[~:]?[A-Za-z_][\w ]*", name):
        return False
    words = [word for word in _tokens(name) if word not in ("1", "2", "a", "b")]
    known = _SOURCES | _TARGETS | _COMMON | _ATTRIBUTES - {"w"}
    return bool(words) and (known.issuperset(words) or (len(words) > 1 and words[-1] in ("id", "name")))


def choose_ends(
    names: Sequence[str], options: ReadOptions, origin: str, unfit: Sequence[int] = ()
) -> tuple[int, int]:
    """The columns asked for, or else those the names make plain. `unfit` ones hold measures."""
    if options.columns:
        return asked_ends(names, len(names), options, origin)
    if len(names) < 2:
        raise InputError(f"{origin} has fewer than two columns: an edge needs a source and a target")
    if ends := named_ends(names, loosely=True):
        return ends
    if len(names) == 2:
        return 0, 1
    tokens = [set(_tokens(name)) for name in names]
    left = [index for index, name in enumerate(tokens) if name and not name & _ATTRIBUTES]
    left = [index for index in left if index not in unfit]
    if len(left) > 2:
        left = [
            index
            for index in left
            if not tokens[index] - {"0", "level"} <= _ROW_IDS or not tokens[index] & _ROW_IDS
        ]
    # Beside a lone `source`, an `id` is more likely the row's than the missing target's.
    stand_in = any(tokens[i] & (_SOURCES | _TARGETS) for i in left) and any(
        tokens[i] <= _ROW_IDS for i in left
    )
    if len(left) == 2 and not stand_in:
        return left[0], left[1]
    raise InputError(
        f"cannot tell which columns of {origin} are the ends of an edge; it has {listed(names)}: "
        "pass --columns SRC,DST with two of them"
    )


def asked_ends(names: Sequence[str], width: int, options: ReadOptions, origin: str) -> tuple[int, int]:
    def find(column: str | int) -> int:
        if isinstance(column, str):
            for fold in (str, lambda name: name.strip().casefold()):
                matches = [index for index, name in enumerate(names) if fold(name) == fold(column)]
                if len(matches) > 1:
                    raise InputError(f"{origin} has several columns named {column!r}: give --columns numbers")
                if matches:
                    return matches[0]
        if re.fullmatch(r"\s*\d{1,9}\s*", str(column)) and 1 <= int(column) <= width:
            return int(column) - 1
        choices = listed(names) if names else f"{width} columns and no header"
        raise InputError(
            f"{origin} has no column {column!r}; it has {choices}: give --columns names, or numbers from 1"
        )

    source, target = map(find, options.columns or (1, 2))
    if source == target:
        raise InputError(f"--columns names column {source + 1} of {origin} twice: give two different ones")
    return source, target


def column_notes(names: Sequence[str], width: int, ends: tuple[int, int]) -> list[str]:
    shown = [repr(name) for name in names] or [f"column {index + 1}" for index in range(width)]
    notes = [f"edges go from {shown[ends[0]]} to {shown[ends[1]]}"] if names or width > 2 else []
    if ignored := [name for index, name in enumerate(shown) if index not in ends]:
        more = f" and {len(ignored) - 12} more" if len(ignored) > 12 else ""
        notes.append(f"columns ignored: {', '.join(ignored[:12])}{more} (weights do not count in SimRank)")
    return notes


def undirected_notes(
    names: Sequence[str], rows: Sequence[Sequence[object]], options: ReadOptions
) -> list[str]:
    """Gephi's exports state each edge's direction in a column."""
    for index, name in enumerate(names):
        values = (str(value).lower() for row in rows for value in row[index : index + 1])
        if name.lower() == "type" and not options.undirected and "undirected" in values:
            return [f"the column {name!r} says Undirected, but edges are read one way: pass --undirected"]
    return []


def listed(names: Sequence[str]) -> str:
    return ", ".join(f"{name!r:.60}" for name in names[:40]) + (", ..." if len(names) > 40 else "")
