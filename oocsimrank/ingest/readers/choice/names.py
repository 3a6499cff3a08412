"""What the names of a table's columns say about them."""

import re
from collections.abc import Sequence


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
_AGGREGATES = _words("sum mean median min max size total avg std first last nunique n wt strength")
_WEIGHTS = (
    _words("weight weights wt w"),
    _words("value count score rating strength freq frequency amount capacity n"),
)
"""Names of weights, the surest first."""
_TIMES = _words("time timestamp ts t date datetime year created")
_ROW_IDS = _words("id index idx row key unnamed edge label")
_COMMON = _NUMBERED | _words(
    "parent child movie actor product customer friend group tag title link site domain host email "
    "doc document article query ad subject object employee manager member company word term head tail "
    "left right category"
)
_KINDS = _words(
    "user person author customer client member actor student employee patient reviewer voter listener "
    "reader buyer visitor account session order basket playlist investor donor "
    "item movie film product book song track artist album game video recipe ingredient paper article "
    "document doc page query ad tag hashtag word term keyword topic category genre group club company "
    "business venue event course project repo repository skill gene protein drug disease pathway plant"
)
"""Kinds of thing, as against the roles that two things of one kind have in an edge."""
_ROLES = _words(
    "parent child friend manager boss supervisor head tail left right subject object caller callee winner "
    "loser neighbor neighbour ref reference referenced related similar other peer contact partner "
    "mentioned reply retweeted trustor trustee rater ratee mentor coauthor next first second in out u v i j"
)


def _tokens(name: str) -> list[str]:
    """`:START_ID(Person)` and `FromNodeId` as lower-case words."""
    name = re.sub(r"\(.*\)$", "", name.strip())
    name = re.sub(r".*(?=:(START|END)_ID)|:(?!START|END|TYPE)\w+$", "", name)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if len(words) == 1 and (glued := re.fullmatch(r"(.{2,}?)(node)?(id|node)", words[0])):
        return [glued[1], glued[3]] if glued[1] in _SOURCES | _TARGETS | _COMMON | _KINDS else words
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
                if name[-1:] == [first] and name != ["1"] and [*name[:-1], second] in tokens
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


def is_attribute(name: str) -> bool:
    """Whether a column is named like a measure of an edge, or not at all."""
    words = set(_tokens(name))
    return not words or bool(words & _ATTRIBUTES) or words <= _AGGREGATES


def is_row_id(name: str) -> bool:
    words = set(_tokens(name))
    return bool(words & _ROW_IDS) and words - {"0", "level"} <= _ROW_IDS


def is_saved_index(name: str) -> bool:
    """Whether this is what pandas or R call a frame's row labels when they have no name."""
    return bool(re.fullmatch(r"|Unnamed: \d+|index|level_\d+|__index_level_\d+__", name))


def is_time(name: str) -> bool:
    return bool(_TIMES.intersection(_tokens(name)))


def is_direction(name: str) -> bool:
    return bool((_SOURCES | _TARGETS).intersection(_tokens(name)))


def is_kind(name: str) -> bool:
    return any({word, word.removesuffix("s")} & _KINDS for word in _tokens(name))


def are_numbered(names: Sequence[str]) -> bool:
    """Whether names only count the columns, as `0,1,2`, `V1,V2,V3` and `column_0,column_1` do."""
    stem = re.fullmatch(r"(\D*)([01])", names[0]) if len(names) > 1 else None
    return bool(stem and all(name == f"{stem[1]}{i}" for i, name in enumerate(names, int(stem[2]))))


def named_weight(names: Sequence[str], candidates: Sequence[int]) -> int | None:
    """The first of the `candidates` that is named like a weight. A bare name goes before a longer one."""
    for words in _WEIGHTS:
        marked = [index for index in candidates if words.intersection(_tokens(names[index]))]
        if marked := [index for index in marked if not is_time(names[index])]:
            return min(marked, key=lambda index: len(_tokens(names[index])))
    return None


def suggest_two_kinds(names: Sequence[str], numbered: bool) -> bool:
    """Whether two ends are named like different kinds of thing. Less is enough for `numbered` vertices."""
    spaces = {match[1] for name in names if (match := re.search(r"_ID\((.+)\)$", name))}  # Neo4j's
    if len(spaces) == 2:
        return True
    neutral = _SOURCES | _TARGETS | _FILLERS - _KINDS | {"a", "b", "x", "y"}
    first, second = ({word for word in _tokens(name) if word.isalpha()} - neutral for name in names)
    if not first or not second or first & second or (first | second) & _ROLES:
        return False
    known = [is_kind(name) or _tokens(name)[-1] == "id" for name in names]
    return all(known) or (numbered and any(known))


def listed(names: Sequence[str]) -> str:
    return ", ".join(f"{name!r:.60}" for name in names[:40]) + (", ..." if len(names) > 40 else "")


def is_id_of_a_row(name: str) -> bool:
    """Like `is_row_id`, for a name that also says what a row is, such as `Interaction ID`."""
    words = set(_tokens(name))
    return is_row_id(name) or (
        "id" in words and bool(words & _words("interaction edge link row record event"))
    )
