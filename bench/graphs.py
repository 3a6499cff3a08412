"""The graphs that the benchmarks share: real ones by their files, and synthetic ones by their sizes."""

import sys
from dataclasses import dataclass
from pathlib import Path

_REAL = {
    "gowalla": ("similar/gowalla/train.parquet", "--bipartite", "--sides", "user,item"),
    "ego-twitter": ("snap/ego-twitter-undirected.jlg", "--skip-lines", "1", "--undirected"),
    "cnr-2000": ("webgraph/cnr-2000.graph",),
    "cnr-2000-t": ("webgraph/cnr-2000-t.graph",),
    "decks": ("large/decks.parquet", "--bipartite", "--columns", "deck,card"),
    "linux": ("large/linux-tokens.parquet", "--bipartite", "--sides", "file,token"),
}
REAL = tuple(_REAL)


def conversion(name: str, data: Path, store: Path) -> list[object]:
    """The arguments that convert a real graph."""
    path, *options = _REAL[name]
    return ["convert", data / path, store, *options, "--force", "--quiet"]


@dataclass(frozen=True)
class Tier:
    shape: str
    vertices: int
    edges: int
    memory: str

    @property
    def generator(self) -> list[object]:
        return [
            sys.executable,
            "-m",
            f"tools.{self.shape}",
            "--vertices",
            self.vertices,
            "--edges",
            self.edges,
        ]


SMALL = {
    "web": Tier("web", 3_600_000, 100_000_000, "512MiB"),
    "social": Tier("social", 2_900_000, 100_000_000, "512MiB"),
}
TIERS = {
    **SMALL,
    "it": Tier("web", 41_000_000, 1_150_000_000, "2GiB"),
    "twitter": Tier("social", 42_000_000, 1_470_000_000, "2GiB"),
    "uk": Tier("web", 106_000_000, 3_740_000_000, "4GiB"),
}
