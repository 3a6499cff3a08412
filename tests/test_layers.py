"""Imports point one way, down `LAYERS`, also those inside functions."""

import ast
import graphlib
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
LAYERS = [
    "__main__",
    "cli",
    "server",
    "compilation",
    "api",
    "results",
    "output",
    "update",
    "simrank",
    "ingest",
    "store",
    "runtime",
    "errors",
]
SUB_PACKAGES = {
    "simrank": ["join", "bulk", "index", "sampled_topk", "query", "walks", "error_budget"],
    "ingest": ["readers"],
    "runtime": ["spill", "parallel", "compiled"],
}
"""Likewise in order. A layer's own modules may stand above or below these, but never in a circle."""
MODULES = {
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for path in (CHECKOUT / "oocsimrank").rglob("*.py")
}
del MODULES["oocsimrank"]  # any layer may ask it for the version


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "the kernel cache follows absolute imports only"
            for alias in node.names:
                module = f"{node.module}.{alias.name}"
                yield module if module in MODULES else node.module


NEEDS = {module: set(imports(ast.walk(tree))) & MODULES.keys() for module, tree in MODULES.items()}
IMPORTS = [(module.split(".")[1:], needed.split(".")[1:]) for module in NEEDS for needed in NEEDS[module]]


def test_no_module_imports_from_a_layer_above_it():
    assert not [(user, used) for user, used in IMPORTS if LAYERS.index(used[0]) < LAYERS.index(user[0])]


def test_every_sub_package_has_a_place():
    folders = {path.parts[-3:-1] for path in CHECKOUT.glob("oocsimrank/*/*/__init__.py")}
    assert folders == {(layer, name) for layer, names in SUB_PACKAGES.items() for name in names}


@pytest.mark.parametrize(("layer", "order"), SUB_PACKAGES.items(), ids=list(SUB_PACKAGES))
def test_no_module_imports_from_a_sub_package_above_it(layer, order):
    place = {(layer, name): number for number, name in enumerate(order)}
    assert not [
        (user, used)
        for user, used in IMPORTS
        if place.get(tuple(used[:2]), len(order)) < place.get(tuple(user[:2]), -1)
    ]


def test_modules_do_not_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(NEEDS).static_order()) == MODULES.keys()


def test_the_command_line_and_the_server_reach_the_algorithms_only_through_the_public_face():
    """Settings give the help its defaults, `scores` rounds a score, and `labels` are only read."""
    assert not [
        (user, used)
        for user, used in IMPORTS
        if user[0] in ("cli", "server")
        and used[0] in ("simrank", "store")
        and used[-1] not in ("settings", "scores", "labels")
    ]


def test_the_package_imports_nothing_that_is_not_shipped():
    packages = {name.partition(".")[0] for tree in MODULES.values() for name in imports(ast.walk(tree))}
    assert not packages & {"bench", "tests", "tools"}
