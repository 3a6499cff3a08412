"""A store: which arrays it has, where they lie, and the root document that says it is complete."""

import json
import os
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files
from oocsimrank.store.array_format import METADATA_FILE, ArrayFormat, write_group
from oocsimrank.store.arrival import finish_arrival
from oocsimrank.store.checksummed import INDEX_GROUP, INDEX_WORK_FOLDER, Document, damaged, read_checksummed

FORMAT_VERSION = 3
MAX_VERTICES = NO_VERTEX = 2**32 - 1  # an id is a uint32, and one value is left to mean no vertex
DEGREE_CAP = 255  # a stored in-degree is one byte; a larger one is read from the offsets

IN_OFFSETS, IN_IDS, IN_DEGREES = "in/offsets", "in/ids", "in/degrees"
OUT_OFFSETS, OUT_IDS = "out/offsets", "out/ids"
LABEL_VALUES, LABEL_OFFSETS, LABEL_TEXT = "labels/values", "labels/offsets", "labels/text"
IN_CUMULATIVE, OUT_SHARES, IN_WEIGHTS = "in/cumulative", "out/shares", "in/weights"
DIAGONAL, TWINS, NORMS, NORM_ERRORS, DRIFT = "diagonal", "twins", "norms", "norm_errors", "drift"
LATE_SHARES, WHOLE_SHARE = "late_shares", 255  # a stored share is one byte
RANKED_VERTICES, RANKED_OFFSETS = "ranked/vertices", "ranked/offsets"
RANKED_IDS, RANKED_SHARES = "ranked/ids", "ranked/shares"
NAME_OFFSETS, NAME_TEXT = "names/offsets", "names/text"
GAMMA = "gamma"
REACHES_OFFSETS, REACHES_IDS = "reaches/offsets", "reaches/ids"
REACHED_BY_OFFSETS, REACHED_BY_IDS = "reached_by/offsets", "reached_by/ids"

INDEX_STATE = "state"
"""Not part of a store: the estimate that `index` refines, in its work folder."""
CLASS_OFFSETS, CLASS_ENTRIES = "classes/offsets", "classes/entries"
"""Nor are these: the lists that a join pushes along, in its work folder."""
WORK_ARRAYS = (INDEX_STATE, CLASS_OFFSETS, CLASS_ENTRIES)

LINK_ARRAYS = (IN_DEGREES, IN_OFFSETS, OUT_OFFSETS, IN_IDS, OUT_IDS)
LABEL_ARRAYS = (LABEL_VALUES, LABEL_OFFSETS, LABEL_TEXT)
NAME_ARRAYS = (NAME_OFFSETS, NAME_TEXT)
TOPK_ARRAYS = (GAMMA, REACHES_OFFSETS, REACHED_BY_OFFSETS, REACHES_IDS, REACHED_BY_IDS)
WEIGHT_ARRAYS = (IN_CUMULATIVE, OUT_SHARES)
RANKED_ARRAYS = (RANKED_VERTICES, RANKED_OFFSETS, RANKED_IDS, RANKED_SHARES)
INDEX_ARRAYS = (DIAGONAL, TWINS, NORMS, LATE_SHARES, *RANKED_ARRAYS)
"""Those that queries read. An index always has D, and its metadata lists which of the others it has."""
ALL_INDEX_ARRAYS = (*INDEX_ARRAYS, NORM_ERRORS, DRIFT)
CURSOR_ARRAYS = (*LINK_ARRAYS, *WEIGHT_ARRAYS, *LABEL_ARRAYS, *INDEX_ARRAYS, *TOPK_ARRAYS, *WORK_ARRAYS)
"""Those that kernels read. The others are only scanned."""
ARRAY_NAMES = tuple(dict.fromkeys([*CURSOR_ARRAYS, IN_WEIGHTS, *ALL_INDEX_ARRAYS, *NAME_ARRAYS]))

_ARRAYS_OF_LABELS = {"integer": (LABEL_VALUES,), "text": (LABEL_OFFSETS, LABEL_TEXT), "mixed": LABEL_ARRAYS}
_KEY = "oocsimrank"
_ARRAYS_OF_KIND = {"index": ALL_INDEX_ARRAYS, "topk": TOPK_ARRAYS, "names": NAME_ARRAYS}
"""The groups that are added to a finished store, and replaced, one at a time."""


class LabelSpace(NamedTuple):
    """Vertices whose labels are distinct and ascend: all of a store's, or one side's."""

    side: str | None
    ids: range
    is_text: bool


@dataclass(frozen=True)
class Store:
    """A snapshot of the root document. Every change to a store takes effect by replacing that document."""

    path: Path
    document: Document

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        path = Path(os.path.abspath(path))
        if not path.is_dir():
            problem = "is a file, not a store" if path.exists() else "does not exist"
            raise StoreError(f"{path} {problem}: make a store with `oocsimrank convert EDGES STORE`")
        if not is_store(path):
            raise StoreError(
                f"{path} is not a store: {path / METADATA_FILE} is missing or not ours; "
                "make one with `oocsimrank convert EDGES STORE`"
            )
        _refuse_newer(path)
        return cls(path, read_checksummed(path / METADATA_FILE)["attributes"][_KEY])

    @classmethod
    def create(cls, path: Path, **metadata: object) -> "Store":
        """Declare a folder of finished arrays to be a store."""
        return cls(
            path, {"format_version": FORMAT_VERSION, "index": None, "topk": None, **metadata}
        )._commit()

    def _commit(self, temporary_folder: Path | None = None, renewed: Container[str] = ()) -> "Store":
        """Write the root document, with the checksum of every array: as it was, unless new or `renewed`."""
        known = {
            name: value for name, value in self.document.get("arrays", {}).items() if name not in renewed
        }
        arrays = {
            name: known[name] if name in known else ArrayFormat.read(path).content
            for name, path in self.arrays().items()
        }
        document = {**self.document, "arrays": arrays}
        write_group(self.path, {_KEY: document}, temporary_folder)
        return Store(self.path, document)

    def check_belongs(self, name: str, array: ArrayFormat) -> None:
        if self.document["arrays"][name] != array.content:
            raise damaged(array.path / METADATA_FILE, "belongs to another store or index")

    @property
    def vertices(self) -> int:
        return self.document["vertices"]

    @property
    def edges(self) -> int:
        return self.document["edges"]

    @property
    def compression(self) -> str:
        return self.document["compression"]

    @property
    def has_text_labels(self) -> bool:
        """Whether any label is text."""
        return self.document["labels"] != "integer"

    @property
    def label_spaces(self) -> list[LabelSpace]:
        return [
            LabelSpace(side["name"], range(*side["ids"]), side["labels"] == "text")
            for side in self.document.get("sides") or []
        ] or [LabelSpace(None, range(self.vertices), self.has_text_labels)]

    @property
    def is_weighted(self) -> bool:
        """Whether the edges have shares, from weights or from damped hubs."""
        return self.document.get("weighted", False)

    @property
    def is_symmetric(self) -> bool:
        """Whether each out-list equals the in-list. The weights may differ."""
        checksums = self.document["arrays"]
        return checksums[IN_IDS] == checksums[OUT_IDS] and checksums[IN_OFFSETS] == checksums[OUT_OFFSETS]

    @property
    def reading(self) -> Document | None:
        """How the input was read. A store from before version 3 does not know."""
        return self.document.get("reading")

    @property
    def keeps_weights(self) -> bool:
        return bool(self.reading and self.reading["weighted"])

    @property
    def damps_hubs(self) -> bool:
        return self.document.get("damp_hubs", False)

    @property
    def updates(self) -> Document:
        """What the store recalls of its updates."""
        return self.document.get("updates") or {"count": 0, "removed_vertices": 0, "last": None, "added": []}

    @property
    def sides(self) -> dict[str, range]:
        """The vertex ids of each side of a bipartite store, by name. Any other store has none."""
        return {space.side: space.ids for space in self.label_spaces if space.side is not None}

    @property
    def content(self) -> str:
        """Equal for stores with the same edges, weights, labels and compression."""
        return self.document["content"]

    @property
    def index(self) -> Document | None:
        return self.document["index"]

    @property
    def topk(self) -> Document | None:
        return self.document["topk"]

    @property
    def names(self) -> Document | None:
        return self.document.get("names")

    @property
    def work_folder(self) -> Path:
        return self.path / INDEX_WORK_FOLDER

    def arrays(self) -> dict[str, Path]:
        """Every array that the store should have, by name."""
        labels = _ARRAYS_OF_LABELS[self.document["labels"]]
        arrays = {name: self.path / name for name in (*LINK_ARRAYS, *labels)}
        if self.is_weighted:
            arrays |= {name: self.path / name for name in WEIGHT_ARRAYS}
        if self.keeps_weights:
            arrays[IN_WEIGHTS] = self.path / IN_WEIGHTS
        if self.index:
            names = self.index.get("arrays", [DIAGONAL])
            arrays |= {name: self.path / self.index["group"] / name for name in names}
        if self.topk:
            arrays |= {name: self.path / self.topk["group"] / name for name in TOPK_ARRAYS}
        if self.names:
            arrays |= {name: self.path / self.names["group"] / name for name in NAME_ARRAYS}
        return arrays

    def publish(
        self, kind: str, built: Path, metadata: Document, name: str, keep_topk: bool = False
    ) -> "Store":
        """Adopt the finished group `built` as the store's group of that `kind`, and drop what it outdates.

        A new index outdates the top-k group, unless it has the same D and says so with `keep_topk`.
        Open graphs hold descriptors of the old arrays, so they go on answering from those.
        """
        group = f"{kind}-{name}"
        if any((self.document.get(other) or {}).get("group") == group for other in _ARRAYS_OF_KIND):
            group += "-again"
        files.remove(self.path / group)
        for draft in built.rglob(f"*{files.TEMPORARY_SUFFIX}"):  # of a run that was killed
            files.remove(draft)
        write_group(built)
        if kind == "index":
            metadata = {**metadata, "arrays": [name for name in ALL_INDEX_ARRAYS if (built / name).is_dir()]}
        built.rename(self.path / group)
        topk = self.topk if keep_topk else None
        document = {**self.document, "topk": topk, kind: {**metadata, "group": group}}
        store = Store(self.path, document)._commit(self.work_folder, _ARRAYS_OF_KIND[kind])
        store.remove_unused_groups()
        return store

    def drop(self, kind: str) -> "Store":
        """Only the holder of the work folder's lock may call this."""
        store = Store(self.path, {**self.document, kind: None})._commit(self.work_folder)
        store.remove_unused_groups()
        return store

    def remove_unused_groups(self) -> None:
        """Tidy up after the last writer. Only the holder of the work folder's lock may call this."""
        finish_arrival(self.path)
        for kind in _ARRAYS_OF_KIND:
            for group in self.path.glob(f"{kind}-*"):
                ours = INDEX_GROUP.fullmatch(group.name)
                if ours and group.name != (self.document.get(kind) or {}).get("group"):
                    files.remove(group)


def is_store(path: Path) -> bool:
    """Whether a folder is one of our stores, even a damaged one."""
    root = path / METADATA_FILE
    try:
        if _KEY in json.loads(files.retrying(root.read_bytes))["attributes"]:
            return True
    except OSError as error:
        files.raise_unless_damage(root, error)
    except (ValueError, KeyError, TypeError):
        pass
    return all((path / name / METADATA_FILE).is_file() for name in (IN_DEGREES, IN_IDS, OUT_IDS))


def _refuse_newer(path: Path) -> None:
    """Look at the version before the checksum, which a later format might compute differently."""
    root = path / METADATA_FILE
    try:
        version = int(json.loads(files.retrying(root.read_bytes))["attributes"][_KEY]["format_version"])
    except OSError as error:
        files.raise_unless_damage(root, error)
        raise damaged(root, f"cannot be read ({error.strerror})") from error
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(root, "is damaged") from error
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{root} has format version {version}, from a newer release; this one reads up to "
            f"version {FORMAT_VERSION}: upgrade oocsimrank"
        )
