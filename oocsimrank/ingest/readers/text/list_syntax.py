"""What separates the labels in lines such as `1: 2, 3`, `a<TAB>['b', 'c']` and `a b:2 c:1`.

Without `on_evidence`, the rows are known to be lists, and only their separators are sought.
"""

import itertools
import re
from collections.abc import Sequence

from oocsimrank.ingest.readers.meaning.sample import is_date, is_integer
from oocsimrank.ingest.readers.text.syntax import BLANKS

_BRACKETED = re.compile(r'"?([\[({])(.*)([\])}])"?')
_NUMBER = r"(?:0|[1-9]\d*)(?:\.\d+)?(?:e-?\d+)?"


def plain_delimiter(rows: Sequence[str]) -> str | None:
    """The one separator of all labels, if the rows show one."""
    text = re.sub(r'"[^"\n]*"', "x", "\n".join(rows))
    if present := [mark for mark in ",;|" if mark in text]:
        has_blanks = re.search(r"[^\s,;|][ \t]+[^\s,;|]", text)
        return present[0] if len(present) == 1 and not has_blanks and "://" not in text else None
    if "\t" not in text or re.fullmatch(r"[\d\s:-]*", text):
        return BLANKS
    tabbed = all("\t" in row or " " not in row for row in text.splitlines())
    return "\t" if " " not in text or (tabbed and re.search(r"\t.*\t", text)) else None


def valued_lists(rows: Sequence[str], on_evidence: bool) -> tuple[str, str, list[str]] | None:
    """The separators of a key, its targets and their numbers, any brackets, and the first numbers."""
    label = r"[^\s,;|:=]+"
    are_bracketed = any(re.search(rf"[\[{{(].*[:,] ?{_NUMBER}\)?[\]}}]$", row) for row in rows)
    if are_bracketed:  # Python's lists of tuples, and its dictionaries
        paired = (re.sub(rf"\(([^(),]+), ?({_NUMBER})\)", r"\1:\2", row) for row in rows)
        rows = [re.sub(r"[][{}'\"]|(?<=:) ", "", row).strip() for row in paired]
    for inner, outer in itertools.product(":,=", " ,;:|"):
        if inner == outer or not any(inner in row for row in rows):
            continue
        item, between = f"({label}){inner}(-?{_NUMBER})", r"[ \t]+" if outer == BLANKS else f"[{outer}] ?"
        match = re.compile(rf"{label}(?:([ \t]+|[:;|,] ?)({item}(?:{between}{item})*))?").fullmatch
        found = list(itertools.takewhile(bool, map(match, rows)))
        lists = [re.findall(item, row[2] or "") for row in found if row]
        items = [item for items in lists for item in items]
        # Rows of one length may be a table of times of day or decimal commas, and one prefix is a name space.
        varies = len(set(map(len, lists))) > 1 or (
            inner == ":" and not all(is_date(":".join(i)) for i in items)
        )
        is_evident = varies and len(items) > sum(map(bool, lists)) and len(dict(items)) > 1
        if len(found) == len(rows) and items and (is_evident or not on_evidence):
            marks = {row[1][0] for row in found if row and row[1]} | {inner, outer}
            return "".join(sorted(marks)), "[](){}'\"" * are_bracketed, [value for _, value in items]
    return None


def keyed_lists(rows: Sequence[str], on_evidence: bool) -> tuple[str, str] | None:
    """The separators of a key and its list, and the marks that enclose a list or its items."""
    if sum(any(mark in row for row in rows) for mark in '\t: ,;|[({"') < 2:
        return None
    for mark in "\t: ,;|":
        keys, marks, rests = zip(*(row.partition(mark) for row in rows), strict=True)
        names = [key.strip().removesuffix(":") for key in keys]
        is_plain = not any(re.search(r"[,;|]" if mark == "\t" else r"[,;|\s]", name) for name in names)
        if any(marks) and is_plain and (found := _with_key_separator(mark, names, rests, on_evidence)):
            return found
    return None


def _with_key_separator(
    mark: str, keys: list[str], rests: Sequence[str], on_evidence: bool
) -> tuple[str, str] | None:
    spaced_colon = mark == ":" and all(rest[:1] in " \t" for rest in rests)
    rests = [rest.strip() for rest in rests]
    bracketed = [_BRACKETED.fullmatch(rest) for rest in rests if rest]
    if in_brackets := all(bracketed) and bool(bracketed):
        brackets = "".join({match[1] + match[3] for match in bracketed if match}) + "'\""
    else:
        brackets = '"' * any(rest.startswith('"') for rest in rests)
        if any(mark in re.sub(r'^"[^"]*"$|(?<=[,;|]) +', "", rest) for rest in rests):
            return None
    inner = next((inner for inner in ",;| " if any(inner in rest for rest in rests)), "")
    lists = [
        [label for item in rest.split(inner or ",") if (label := item.strip(" " + brackets))]
        for rest in rests
    ]
    if not any(lists) or not (inner or in_brackets or spaced_colon):
        return None
    is_python = in_brackets and any(rest[1:2] == "'" for rest in rests)
    if (
        on_evidence
        and not is_python
        and not _are_lists(keys, lists, mark + inner, in_brackets or spaced_colon)
    ):
        return None
    return mark + (inner or "," * in_brackets), brackets


def _are_lists(keys: list[str], lists: list[list[str]], separators: str, marked: bool) -> bool:
    items = [item for items in lists for item in items]
    lengths, several = {len(items) for items in lists if items}, sum(len(items) > 1 for items in lists)
    unique = len(set(keys)) == len(keys)
    if all(map(is_integer, keys + items)):
        if separators == "\t " or separators.startswith(":"):  # or else a weight, or a time of day
            return marked or (unique and len(lengths) > 1 and max(lengths) > 2)
        return True
    known = {*keys, *(items[0] for items in lists if len(items) == 1)}
    telling = [item for items in lists if items[1:] for item in items] or items
    share = sum(item in known for item in telling) / len(telling)
    if not unique or len(keys) < 2 or not (marked or several > 1 or share == 1):
        return False
    if separators.endswith(" ") and not marked:
        return share >= 2 / 3
    if len(lengths) > 2 and 2 * several > len(keys):
        return share > 0 or marked or not any(" " in item for item in items)
    return share >= (1 / 2 if marked or len(lengths) > 1 else 2 / 3)
