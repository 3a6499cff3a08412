"""JSON documents that carry their own checksum, so that damaged metadata is never believed."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import google_crc32c

from oocsimrank.errors import DamageError
from oocsimrank.runtime.files import atomic_write, raise_unless_damage, retrying

Document = dict[str, Any]

INDEX_WORK_FOLDER, UPDATE_WORK_FOLDER = ".indexing", ".updating"
INDEX_GROUP = re.compile(r"(index|topk|names)-[0-9a-f]{12}(-again)?")
_QUERY_FOLDER = re.compile(r".+\.[a-z-]+-[0-9a-f]{12}")


def damaged(path: Path, problem: str) -> DamageError:
    return DamageError(f"{path} {problem}: {_remedy(path)}")


def _remedy(path: Path) -> str:
    if work := [folder for folder in path.parents if folder.name == UPDATE_WORK_FOLDER]:
        return f"delete {work[0]} and run the command again"
    for folder in path.parents[:3]:
        if folder.name == INDEX_WORK_FOLDER or _QUERY_FOLDER.fullmatch(folder.name):
            return f"delete {folder} and run the command again"
        if INDEX_GROUP.fullmatch(folder.name):
            if folder.name.startswith("names"):
                return "restore it from a copy, or give the names again with `oocsimrank names --replace`"
            return "restore it from a copy, or mend it with `oocsimrank index --force` and the same settings"
    return "restore it from a copy, or make the store again with `oocsimrank convert --force`"


def digest(value: Any) -> str:
    """A short name for anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def write_checksummed(path: Path, document: Document, temporary_folder: Path | None = None) -> None:
    with atomic_write(path, temporary_folder) as file:
        file.write(_with_checksum(document))


def read_checksummed(path: Path) -> Document:
    try:
        text = retrying(path.read_bytes)
        document = json.loads(text)
        del document["attributes"]["checksum"]
    except OSError as error:
        raise_unless_damage(path, error)
        raise damaged(path, f"cannot be read ({error.strerror})") from error
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, "is damaged") from error
    if _with_checksum(document) != text:
        raise damaged(path, "is damaged (wrong checksum)")
    return document


def _with_checksum(document: Document) -> bytes:
    """The checksum goes under `attributes`, where Zarr allows keys of our own."""
    attributes = document.get("attributes", {})
    checksum = google_crc32c.value(_text({**document, "attributes": attributes}))
    return _text({**document, "attributes": {**attributes, "checksum": checksum}})


def _text(document: Document) -> bytes:
    return (json.dumps(document, indent=1, sort_keys=True) + "\n").encode()
