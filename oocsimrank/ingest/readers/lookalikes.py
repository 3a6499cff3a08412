"""Labels that look the same on a screen and are two vertices."""

import unicodedata

import numpy as np

from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values.labels import text_columns
from oocsimrank.runtime.text_column import TextColumn

_LOOKALIKE_BLANKS = tuple(letter.encode() for letter in "\u00a0\u00ad\u2007\u2009\u200b\u202f\u2060\ufeff")
_ACCENT_LEAD = 0xCC
"""The first byte of the common combining accents in UTF-8."""


def watch_labels(batches: Batches, origin: Origin) -> Batches:
    """Pass the batches on, and warn of labels that differ from others only in ways that do not show."""
    accents_seen = False
    for batch in batches:
        columns = text_columns(batch)
        for column in columns:
            if "lookalike" in origin.warnings or column.text.max(initial=0) < 128:
                continue
            label = _with_lookalike_blank(column)
            if not label and not accents_seen and (accents_seen := bool((column.text == _ACCENT_LEAD).any())):
                label = _spelt_two_ways(columns)
            if label:
                origin.warn(
                    "lookalike",
                    f"has the label {label!a:.80}, with a no-break space, an invisible character or a loose "
                    "accent in it: a label that looks the same without it is another vertex, so replace it",
                )
        yield batch


def _with_lookalike_blank(column: TextColumn) -> str:
    text = column.text
    for lead in dict.fromkeys(mark[0] for mark in _LOOKALIKE_BLANKS):
        starts = np.flatnonzero(text == lead)
        for mark in (mark for mark in _LOOKALIKE_BLANKS if mark[0] == lead and len(starts)):
            found = starts
            for place in range(1, len(mark)):
                found = found[text[found + place] == mark[place]]
            if len(found):
                row = np.searchsorted(column.offsets, found[0], "right") - 1
                return column[row : row + 1].text.tobytes().decode()
    return ""


def _spelt_two_ways(columns: list[TextColumn]) -> str:
    labels = {label.decode() for column in columns for label in column}
    composed = ((label, unicodedata.normalize("NFC", label)) for label in labels)
    return min((label for label, other in composed if other != label and other in labels), default="")
