"""Imports point one way, down `LAYERS`."""

import ast
import graphlib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LAYERS = ["__main__", "cli", "graph", "results", "simrank", "ingest", "store", "runtime", "errors"]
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


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_no_module_imports_from_a_layer_above_it():
    upwards = [
        f"{module} imports {imported}"
        for module, tree in MODULES.items()
        for imported in imports(ast.walk(tree))
        if imported in MODULES and layer(imported) < layer(module)
    ]
    assert not upwards


def test_modules_do_not_import_each_other_in_a_circle():
    needs = {module: set(imports(tree.body)) & MODULES.keys() for module, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(needs).static_order()) == MODULES.keys()


def test_the_package_imports_nothing_that_is_not_shipped():
    packages = {name.partition(".")[0] for tree in MODULES.values() for name in imports(ast.walk(tree))}
    assert not packages & {"bench", "tests", "tools"}
