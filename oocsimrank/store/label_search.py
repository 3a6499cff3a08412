"""Labels by prefix, and labels near one that is not in the graph. Neither ever scans the labels.

Sorted text labels are an implicit trie: those with one prefix are a range of ids, and a step to a longer
prefix is two bisections inside that range. A search follows what was typed through the trie, trying each
way to write each character (case, separators, percent-encoding). It then allows one edit in the sense of
Damerau and Levenshtein, at each place where the typed text is still a prefix of some label.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

from oocsimrank.store.sorted_labels import SortedLabels

MAX_BISECTIONS = 1 << 14
"""For one search: enough to try every letter at each of the first places of a label, where tries are wide."""
_MAX_SPELLINGS = 16  # of one prefix, followed at once; real labels differ in case or separators in few ways
_MIN_TYPO_LENGTH = 3  # one edit turns a shorter label into too many others
_SEPARATORS = " _-+"
_CHARACTER = re.compile(rb"(?is)%[c-f][0-9a-f](%[89ab][0-9a-f])+|%[0-7][0-9a-f]|.[\x80-\xbf]*")
"""One character of a label, percent-encoded or as UTF-8."""
_INTEGER_PREFIX = re.compile(r"(-?)([1-9][0-9]{0,18})?")


def starting_with(labels: SortedLabels, prefix: str, limit: int, loosely: bool) -> list[int]:
    """The first vertices whose labels start with `prefix`; `loosely` adds its other spellings after them."""
    if not labels.is_text:
        return _first(_integer_ranges(labels, prefix), limit)
    ranges = labels.with_prefixes([prefix.encode(errors="surrogatepass")], labels.ids)
    if loosely and len(ranges[0]) < limit:
        trie = _Trie(labels)
        ranges += [node.ids for node in trie.follow([trie.root], _plain(prefix))]
    return _first(ranges, limit)


def near(labels: SortedLabels, label: str, limit: int) -> list[int]:
    """Among text labels: other spellings of `label`, else those one typo away or that go on from it."""
    trie, typed = _Trie(labels), _plain(label.strip())
    path = [[trie.root]]
    while len(path) <= len(typed) and (nodes := trie.follow(path[-1], typed[len(path) - 1])):
        path.append(nodes)
    reached = path[-1] if len(path) > len(typed) else []
    if spellings := _first(trie.complete_labels(reached), limit):
        return spellings
    if len(typed) < _MIN_TYPO_LENGTH:
        return []
    # The deepest places come first: they have the fewest branches, and match the most.
    edited = (
        node for place in reversed(range(len(path))) for node in _edits(trie, path[place], typed[place:])
    )
    return _first(itertools.chain(trie.complete_labels(edited), (node.ids for node in reached)), limit)


class _Node(NamedTuple):
    prefix: bytes
    ids: range


class _Trie:
    """Once its bisections are used up, it has no more nodes."""

    def __init__(self, labels: SortedLabels) -> None:
        self.root = _Node(b"", labels.ids)
        self._labels, self._bisections_left = labels, MAX_BISECTIONS

    def follow(self, nodes: list[_Node], text: str) -> list[_Node]:
        """The nodes that any spelling of `text` leads to."""
        for character in text:
            if not nodes:
                break
            spellings = _spellings(character)
            nodes = [child for node in nodes for child in self._extend(node, spellings)][:_MAX_SPELLINGS]
        return nodes

    def children(self, node: _Node) -> Iterator[_Node]:
        """The nodes that are one character longer."""
        ids = node.ids[1:] if self._is_label(node) else node.ids
        while ids and (character := _CHARACTER.match(self._text(ids[0]), len(node.prefix))):
            if not (found := self._extend(_Node(node.prefix, ids), [character[0]])):
                return
            yield found[0]
            ids = range(found[0].ids.stop, ids.stop)

    def complete_labels(self, nodes: Iterable[_Node]) -> Iterator[range]:
        return (node.ids[:1] for node in nodes if self._is_label(node))

    def _is_label(self, node: _Node) -> bool:
        return self._labels.text_size(node.ids[0]) == len(node.prefix)

    def _text(self, vertex: int) -> bytes:
        return self._labels.text(vertex).text.tobytes()

    def _extend(self, node: _Node, endings: list[bytes]) -> list[_Node]:
        self._bisections_left -= 2 * len(endings)
        if self._bisections_left < 0:
            return []
        prefixes = [node.prefix + ending for ending in endings]
        return [
            child
            for child in map(_Node, prefixes, self._labels.with_prefixes(prefixes, node.ids))
            if child.ids
        ]


def _edits(trie: _Trie, nodes: list[_Node], rest: str) -> Iterator[_Node]:
    """Where `rest` leads if it starts with a swap, an extra character, a wrong one or a missing one."""
    if len(rest) > 1:
        yield from trie.follow(nodes, rest[1] + rest[0] + rest[2:])
    if rest:
        yield from trie.follow(nodes, rest[1:])
    for node in nodes:
        for child in trie.children(node):
            for ending in dict.fromkeys((rest[1:], rest)):
                yield from trie.follow([child], ending)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", unquote(text))


def _spellings(character: str) -> list[bytes]:
    forms = [
        character,
        *(_SEPARATORS if character in _SEPARATORS else (character.upper(), character.lower())),
    ]
    forms += [unicodedata.normalize("NFD", form) for form in forms]
    spellings = [form.encode(errors="surrogatepass") for form in forms]
    if not (character.isascii() and character.isalnum()):
        escaped = [b"".join(b"%%%02X" % byte for byte in spelling) for spelling in spellings]
        spellings += escaped + [spelling.lower() for spelling in escaped]
    return list(dict.fromkeys(spellings))


def _integer_ranges(labels: SortedLabels, prefix: str) -> Iterator[range]:
    """Those with the fewest digits first: for 12, the labels 12, then 120 to 129, and so on."""
    if not prefix:
        yield labels.ids
    elif prefix == "0":
        yield _between(labels, 0, 0)
    elif match := _INTEGER_PREFIX.fullmatch(prefix):
        negative, digits = match.groups()
        least, stop = (int(digits), int(digits) + 1) if digits else (1, 10)
        while least <= 2**63:
            yield _between(labels, 1 - stop, -least)[::-1] if negative else _between(labels, least, stop - 1)
            least, stop = 10 * least, 10 * stop


def _between(labels: SortedLabels, least: int, greatest: int) -> range:
    least, greatest = max(least, -(2**63)), min(greatest, 2**63 - 1)
    if least > greatest:
        return range(0)
    (start, stop), (_, has_greatest) = labels.bisect([least, greatest])
    return range(start, stop + has_greatest)


def _first(ranges: Iterable[range], limit: int) -> list[int]:
    """The first distinct ids, taking no more of the ranges than that needs."""
    ids: dict[int, None] = {}
    for some in ranges:
        ids |= dict.fromkeys(some[:limit])
        if len(ids) >= limit:
            break
    return list(ids)[:limit]
