"""The shape of stored graphs, side by side: `python -m tools.statistics STORE...`

Memory: a few million edges. Degrees are counted over all vertices; the links of a large graph are sampled
in windows of consecutive vertices. Stores are read with plain `zarr`.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import zarr

from oocsimrank.runtime.files import folder_size

_STEP = 1 << 20  # offsets read at a time
_WINDOWS, _WINDOW_EDGES = 16, 1 << 18  # 4M sampled edges, which is all of cnr-2000
_REFERENCES = 7  # WebGraph's default window of lists to copy from


def statistics(path: Path) -> dict[str, float]:
    group = zarr.open(str(path), mode="r")
    vertices, edges = group["in/degrees"].shape[0], group["in/ids"].shape[0]
    figures: dict[str, float] = {"vertices": vertices, "edges": edges, "edges a vertex": edges / vertices}
    for way in ("in", "out"):
        counts = _degree_counts(group[f"{way}/offsets"])
        figures |= {f"{way}-degree {d}, %": 100 * counts[d : d + 1].sum() / vertices for d in (0, 1)}
        figures |= {f"{way}-degree {d}+, %": 100 * counts[d:].sum() / vertices for d in (10, 100, 1000)}
        figures[f"largest {way}-degree"] = len(counts) - 1
    keys = np.concatenate(list(_sampled_keys(group["out/offsets"], group["out/ids"])))
    spans = np.abs((keys >> 32) - (keys & 0xFFFFFFFF))
    figures |= {
        f"links within {span} ids, %": 100 * np.mean(spans <= span) for span in (16, 256, 4096, 65536)
    }
    copied = np.zeros(len(keys), bool)
    for back in range(1, _REFERENCES + 1):
        earlier = keys - (back << 32)
        copied |= keys.take(keys.searchsorted(earlier), mode="clip") == earlier
    figures[f"links also in the last {_REFERENCES} lists, %"] = 100 * copied.mean()
    for way in ("in", "out"):
        figures[f"{way}-links, bits an edge"] = 8 * folder_size(path / way / "ids") / edges
    figures["store, bytes an edge"] = folder_size(path) / edges
    return figures


def _degree_counts(offsets: Any) -> npt.NDArray[np.int64]:
    counts = np.zeros(0, np.int64)
    for start in range(0, offsets.shape[0] - 1, _STEP):
        more = np.bincount(np.diff(offsets[start : start + _STEP + 1]), minlength=len(counts))
        more[: len(counts)] += counts
        counts = more
    return counts


def _sampled_keys(offsets: Any, ids: Any) -> Iterator[npt.NDArray[np.int64]]:
    """Ascending keys `source << 32 | target`: all of a small graph's."""
    vertices, edges = offsets.shape[0] - 1, ids.shape[0]
    share = min(1.0, _WINDOWS * _WINDOW_EDGES / edges)
    for window in range(_WINDOWS):
        first, stop = vertices * window // _WINDOWS, vertices * (window + 1) // _WINDOWS
        ends = offsets[first : first + int(np.ceil(share * (stop - first))) + 1]
        ends = np.minimum(ends, ends[0] + _WINDOWS * _WINDOW_EDGES)
        sources = np.repeat(np.arange(first, first + len(ends) - 1), np.diff(ends))
        yield sources << 32 | ids[int(ends[0]) : int(ends[-1])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", nargs="+", type=Path, metavar="STORE")
    stores = parser.parse_args().stores
    columns = [statistics(store) for store in stores]
    print("| |", " | ".join(store.name for store in stores), "|")
    print("|---|" + "---:|" * len(stores))
    for name in columns[0]:
        values = (column[name] for column in columns)
        print(f"| {name} |", " | ".join(f"{v:,}" if isinstance(v, int) else f"{v:.3g}" for v in values), "|")


if __name__ == "__main__":
    main()
