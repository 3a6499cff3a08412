"""The names that `--format` takes."""

FORMATS = ("edges", "csv", "tsv", "adjlist", "mtx", "konect", "parquet", "npy", "npz", "bvgraph", "graph-txt")
"""`edges` is delimited text with any separator; `csv` and `tsv` are the same reader with a preferred one."""
