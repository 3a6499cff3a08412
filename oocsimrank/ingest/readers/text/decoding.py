"""Text in any encoding as UTF-8. Only what a file marks is detected; a code page is never guessed."""

import codecs
from collections.abc import Iterator

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.streams import Input, Peekable, from_pieces
from oocsimrank.runtime.sizes import KIB

NOT_UTF8 = "is not UTF-8: name the encoding, such as --encoding cp1252 for a file from Western Windows"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(file: Input) -> None:
    """Make `file.stream` UTF-8 without a byte-order mark. A mark outranks the option."""
    encoding = file.options.encoding
    asked = encoding and _codec_name(encoding)
    start = file.stream.peek(KIB)
    mark, marked = next((pair for pair in _MARKS if start.startswith(pair[0])), (b"", None))
    file.stream.read(len(mark))
    if asked in (None, "utf-16", "utf-32"):
        asked = _wide_encoding(start) or (asked and f"{asked}-le")
    name = marked or asked or "utf-8"
    if name not in ("utf-8", "utf-8-sig"):
        file.stream = from_pieces(_transcoded(file.stream, name, file.name))
        if not encoding:
            file.notes.append(f"read as {name.upper()}")


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, UnicodeError):
        raise UsageError(
            f"{encoding!r} is not a text encoding; try utf-8, utf-16, cp1252 or latin-1"
        ) from None
    return codecs.lookup(encoding).name


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark show in where the zero bytes are."""
    if b"\0" in start:
        for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = start[: len(start) & ~1].decode(name, "replace")
            plain = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text)
            if "\0" not in text and 2 * plain > len(text):
                return name
    return None


def _transcoded(stream: Peekable, encoding: str, name: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while piece := stream.read(128 * KIB):
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", True).encode()
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} ({getattr(error, 'reason', error)}): "
            "pass the right --encoding, or copy the file again if it is cut short"
        ) from error
