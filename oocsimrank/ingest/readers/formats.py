"""The names that `--format` takes. They stand apart from the table in `detection`, which needs NumPy."""

from typing import Literal, get_args

Format = Literal[
    "edges",
    "csv",
    "tsv",
    "adjlist",
    "valued-adjlist",
    "multiline-adjlist",
    "baskets",
    "sif",
    "mtx",
    "konect",
    "metis",
    "matrix",
    "incidence",
    "transposed",
    "graphml",
    "gml",
    "gexf",
    "pajek",
    "jsonl",
    "xlsx",
    "parquet",
    "npy",
    "npz",
    "bvgraph",
    "graph-txt",
]
FORMATS: tuple[Format, ...] = get_args(Format)
