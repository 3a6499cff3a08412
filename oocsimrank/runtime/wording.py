"""Advice in its reader's terms. Messages are written with options, and Python callers get keywords."""

import contextlib
import contextvars
import re
from collections.abc import Iterator

from oocsimrank.errors import Error

_AS_OPTIONS = contextvars.ContextVar("as_options", default=False)
_SWITCHES = "weighted|bipartite|header|undirected|reverse|count-rows|force"
_VALUED = "format|columns|sides|table|delimiter|encoding|skip-lines|comment|quote|min-weight|memory"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OPTION = re.compile(
    rf"""{_QUOTED}|leave\ --(?P<left>[a-z-]+)\ out
    |(?<![\w-])--(?:(?P<no>no-)?(?P<switch>{_SWITCHES})|(?P<name>{_VALUED})(?:\ (?P<value>{_QUOTED}
        |(?!(?:with|and|or|if|must|names|to|is)\b)[\w-]+(?:[,.][\w-]+)*))?)(?![\w-])(?P<more>\ (?=--))?""",
    re.VERBOSE,
)
"""Text in quotes is the user's own, and is matched only to be passed over."""


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Within this, messages keep their options."""
    token = _AS_OPTIONS.set(True)
    try:
        yield
    finally:
        _AS_OPTIONS.reset(token)


def is_command_line() -> bool:
    return _AS_OPTIONS.get()


def counted(count: int, one: str, many: str = "") -> str:
    """Such as `1 edge`, or `2,000 edges`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def worded(message: str) -> str:
    """`--columns 2,3 --no-header` becomes `columns=(2, 3), header=False`, unless a command is running."""
    return message if is_command_line() else _OPTION.sub(_as_keyword, message)


@contextlib.contextmanager
def worded_errors() -> Iterator[None]:
    try:
        yield
    except Error as error:
        error.args = (worded(str(error)),)
        raise


def _as_keyword(option: re.Match[str]) -> str:
    name, value = option["left"] or option["switch"] or option["name"], option["value"]
    if not name:
        return option[0]
    keyword = name.replace("-", "_")
    if option["left"]:
        return f"leave `{keyword}` out"
    if option["switch"]:
        keyword += f"={not option['no']}"
    elif not value:
        keyword = f"`{keyword}`"
    elif value[0] in "'\"" or "," not in value:
        keyword += f"={_literal(value)}"
    else:
        keyword += f"=({', '.join(map(_literal, value.split(',')))})"
    return keyword + ", " * bool(option["more"])


def _literal(value: str) -> str:
    """Numbers, quoted text and placeholders such as SRC stand as they are."""
    return value if re.fullmatch(r"""[-\d.]+|['"].*|[A-Z]+""", value) else repr(value)
