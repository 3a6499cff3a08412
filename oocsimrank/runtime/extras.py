"""Optional packages, imported when first needed."""

import importlib
from typing import Any

from oocsimrank.errors import ResourceError

_EXTRA_OF_PACKAGE = {
    "distributed": "cluster",
    "matplotlib": "plot",
    "pandas": "frames",
    "pyarrow": "arrow",
    "scipy": "frames",
    "zstandard": "zstd",
}


def require(module: str, purpose: str) -> Any:
    """Import a module, or say what to install for `purpose`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ResourceError(
            f"{purpose} needs the {package} package: run `pip install {package}`, "
            f"or install oocsimrank with its `{_EXTRA_OF_PACKAGE[package]}` extra"
        ) from error
