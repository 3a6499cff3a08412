"""What the names of a table's columns say about them. A name that says nothing leads to a question."""

import functools
import re
from collections.abc import Sequence

MAX_COLUMNS = 256
"""Of a table as wide as a matrix, the corner shows enough."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SOURCES = _words("source src from start origin orig sender citing follower referrer prev head")
_TARGETS = _words(
    "target tgt trg dst dest destination to end receiver recipient cited followee followed following "
    "curr tail"
)
_FILLERS = _words("id ids idx index key node nodes vertex name label url uri page user paper")
_IDS = _words("id ids idx index key no nr number code uuid zip")
_WEIGHTS = _words("weight weights wt w")
_TALLIES = _words("count counts freq frequency proportion")
_AMOUNTS = _TALLIES | _words("value score rating stars strength amount quantity qty plays capacity n")
_TIMES = _words("time timestamp ts t date datetime year month day created")
_ATTRIBUTES = _WEIGHTS | _AMOUNTS | _TIMES | _words("type relation distance dist length cost sign duration")
_ATTRIBUTES = _ATTRIBUTES - {"t", "n"} | _words("kind directed")
_AGGREGATES = _words("sum mean median min max size total avg std first last nunique n")
_ROW_IDS = _words("id index idx row key unnamed edge label")
_PEOPLE = _words(
    "user person author customer client member actor student employee patient reviewer voter listener "
    "reader buyer visitor account investor donor player"
)
_THINGS = _words(
    "session order basket playlist deck file item movie film show product book isbn song track artist album "
    "game card video recipe ingredient paper article document doc page query ad tag hashtag word token term "
    "keyword topic category genre group club company business venue place event course project repo "
    "repository skill gene protein drug disease pathway plant"
)
_ROLES = _words(
    "parent child friend manager boss supervisor left right subject object caller callee winner loser "
    "neighbor neighbour ref reference referenced related similar other peer contact partner mentioned reply "
    "retweeted trustor trustee rater ratee mentor coauthor next first second in out bait prey home away "
    "spouse sibling father mother duplicate original root sequel"
)
"""The parts that two things of one kind play in an edge."""
_OTHERS = _words("entity col column title link site domain host email")
_KNOWN = _SOURCES | _TARGETS | _FILLERS | _PEOPLE | _THINGS | _OTHERS | _ATTRIBUTES - {"w"}
_KNOWN |= _words("parent child friend manager left right subject object")
_MAX_NAME_LENGTH = 200
"""A longer cell is no column's name, and the patterns below take time in the square of its length."""


@functools.lru_cache(1024)
def tokens(name: str) -> tuple[str, ...]:
    """`:START_ID(Person)`, `head_id:token` and `FromNodeId` as lower-case words."""
    name = re.sub(r"\(.*\)$", "", name.strip()[:_MAX_NAME_LENGTH])
    name = re.sub(r".*(?=:(START|END)_ID)|:(?!START|END|TYPE)\w+$", "", name)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    glued = re.fullmatch(r"(.{2,}?)(node)?(id|node)", words[0]) if len(words) == 1 else None
    return (glued[1], glued[3]) if glued and glued[1] in _KNOWN else tuple(words)


def named_ends(names: Sequence[str], loosely: bool = False) -> tuple[int, int] | None:
    """The one source and one target that the names point to. `loosely` also takes `from_station`."""
    split = [tokens(name) for name in names[:MAX_COLUMNS]]

    def only(words: frozenset[str]) -> int | None:
        marked = [index for index, name in enumerate(split) if words.intersection(name)]
        bare = [index for index in marked if len(split[index]) == 1]
        filled = [index for index in marked if len(set(split[index]) - _FILLERS) == 1]
        ids = [index for index in filled if split[index][-1] == "id"]
        other = [index for index in marked if loosely and not _ATTRIBUTES.intersection(split[index])]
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
    for first, second in ("12", "ab", "uv", "ij") if loosely else ():
        pairs = [
            (index, split.index((*name[:-1], second)))
            for index, name in enumerate(split)
            if name[-1:] == (first,) and name != ("1",) and (*name[:-1], second) in split
        ]
        if len(pairs) == 1:
            return pairs[0]
    return None


def is_column_word(name: str) -> bool:
    """Whether a field reads like the name of a column rather than of a vertex."""
    if not re.fullmatch(r"[~:]?[A-Za-z_][\w -]*(:[a-z_]+)?", name):
        return False
    words = [word for word in tokens(name) if word not in ("1", "2", "a", "b")]
    return bool(words) and (_KNOWN.issuperset(words) or (len(words) > 1 and words[-1] in ("id", "name")))


def is_attribute(name: str) -> bool:
    """Whether a column is named like a measure of an edge, or not at all."""
    words = set(tokens(name))
    return bool(words & _ATTRIBUTES) or words <= _AGGREGATES


def is_row_id(name: str) -> bool:
    words = set(tokens(name))
    return bool(words & _ROW_IDS) and words - {"0", "level"} <= _ROW_IDS


def is_id(name: str) -> bool:
    return bool(_IDS.intersection(tokens(name)[-1:])) or is_row_id(name)


def is_saved_index(name: str) -> bool:
    """Whether this is what pandas or R call a frame's row labels when they have no name."""
    return bool(re.fullmatch(r"|Unnamed: \d+|index|level_\d+|__index_level_\d+__", name))


def is_time(name: str) -> bool:
    return bool(_TIMES.intersection(tokens(name)))


def is_tally(name: str) -> bool:
    return len(tokens(name)) == 1 and tokens(name)[0] in _TALLIES


def is_direction(name: str) -> bool:
    return bool((_SOURCES | _TARGETS).intersection(tokens(name)))


def stem(name: str) -> frozenset[str]:
    """The words that say what a column holds: `user` for `Users`, `userId` and `user_2`."""
    words = {word for word in tokens(name) if word.isalpha() and len(word) > 1} - _IDS
    singular = (word[:-1] if word.endswith("s") and word[:-1] in _KNOWN else word for word in words)
    return frozenset(singular) - (_FILLERS - _PEOPLE - _THINGS)


def is_kind(name: str) -> bool:
    return bool(stem(name) & (_PEOPLE | _THINGS))


def are_numbered(names: Sequence[str]) -> bool:
    """Whether names only count the columns, as `0,1,2`, `V1,V2,V3` and `column_0,column_1` do."""
    start = re.fullmatch(r"(\D*)([01])", names[0]) if len(names) > 1 else None
    return bool(start and all(name == f"{start[1]}{i}" for i, name in enumerate(names, int(start[2]))))


def named_weights(names: Sequence[str], candidates: Sequence[int]) -> list[int]:
    """Those of the `candidates` that are most plainly named like a weight."""
    candidates = [index for index in candidates if not is_time(names[index]) and not is_id(names[index])]
    for words in (_WEIGHTS, _AMOUNTS):
        if marked := [index for index in candidates if words.intersection(tokens(names[index]))]:
            return [index for index in marked if len(tokens(names[index])) == 1] or marked
    return []


def are_two_kinds(first: str, second: str) -> bool | None:
    """Whether two ends are named like different kinds of thing. None if the names do not say."""
    spaces = [match[1] for name in (first, second) if (match := re.search(r"_ID\((.+)\)$", name))]  # Neo4j's
    if len(spaces) == 2:
        return spaces[0] != spaces[1]
    left, right = (stem(name) - _SOURCES - _TARGETS for name in (first, second))
    if not left or not right or left & right or (left | right) & _ROLES:
        return False
    if is_direction(first) and is_direction(second) and not (is_kind(first) and is_kind(second)):
        return False
    # An unknown word such as `seller` or `blocked` may be a role, and so may two words for people.
    are_kinds = [
        is_kind(name) or (is_id(name) and not any(word.endswith(("er", "or", "ee", "ed")) for word in words))
        for name, words in ((first, left), (second, right))
    ]
    return True if all(are_kinds) and not (left & _PEOPLE and right & _PEOPLE) else None
