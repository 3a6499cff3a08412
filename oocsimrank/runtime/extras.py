"""Optional packages, imported when first needed."""

import importlib.util
from typing import Any

from oocsimrank.errors import ResourceError

_EXTRA_OF_PACKAGE = {
    "distributed": "cluster",
    "fastapi": "serve",
    "httptools": "serve",
    "matplotlib": "plot",
    "networkx": "graphs",
    "openpyxl": "excel",
    "pandas": "frames",
    "pyarrow": "arrow",
    "scipy": "frames",
    "uvicorn": "serve",
    "zstandard": "zstd",
}


def require(module: str, purpose: str) -> Any:
    """Import a module, or say what to install for `purpose`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module.partition(".")[0], purpose) from error


def check_installed(package: str, purpose: str) -> None:
    """Fail early for a package that is needed late, without paying for its memory yet."""
    if importlib.util.find_spec(package) is None:
        raise _missing(package, purpose)


def _missing(package: str, purpose: str) -> ResourceError:
    return ResourceError(
        f"{purpose} needs the {package} package: run `pip install {package}`, "
        f"or install oocsimrank with its `{_EXTRA_OF_PACKAGE[package]}` extra"
    )
