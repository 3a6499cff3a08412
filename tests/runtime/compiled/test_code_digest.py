import re
import types
from pathlib import Path

import pytest

import oocsimrank
from oocsimrank.runtime.compiled import kernel_cache
from oocsimrank.runtime.compiled.code_digest import code_digest

STEPS = '''
import numpy as np
from numba.extending import intrinsic
from oocsimrank.runtime.compiled.jit import helper, inline

LIMIT, UNUSED = 1.5, 7
TABLE = np.arange(5000)
ITEM = np.dtype([("first", np.int64), ("second", np.int64)])

def _emit(builder, arguments):
    return builder.add(*arguments)

@intrinsic
def combine(context, left, right):
    return left(left, right), lambda context, builder, signature, arguments: _emit(builder, arguments)

@helper
def step(value, scale=2):
    """One step."""
    return combine(value, TABLE[value]) * scale + np.zeros(1, ITEM)[0].first  # a remark

@helper
def unused():
    return 11
'''
KERNELS = """
from typing import NamedTuple
from oocsimrank.runtime.compiled.jit import kernel

class Span(NamedTuple):
    start: int
    stop: int

@kernel
def entry(value):
    return Span(steps.step(value), 3).stop < steps.LIMIT
"""


def digest(old="", new=""):
    assert old in STEPS + KERNELS
    steps, kernels = types.ModuleType("steps"), types.ModuleType("kernels")
    kernels.steps = steps
    for module, source in ((steps, STEPS), (kernels, KERNELS)):
        exec(source.replace(old, new), vars(module))
    return code_digest(kernels.entry)


@pytest.mark.parametrize(
    "edit",
    [
        (", 3)", ", 4)"),
        (", 3)", ", 3.0)"),
        ("1.5", "1.5000000000000002"),
        ("* scale", "// scale"),
        ("scale=2", "scale=3"),
        ("np.arange(5000)", "np.arange(5000) + (np.arange(5000) == 2500)"),
        ('"second", np.int64', '"second", np.int32'),
        ("builder.add", "builder.sub"),
        ("@helper\ndef step", "@inline\ndef step"),
        ("start: int\n    stop: int", "stop: int\n    start: int"),
    ],
    ids=lambda edit: edit[1],
)
def test_an_edit_to_anything_that_a_kernel_reaches_changes_its_digest(edit):
    assert digest(*edit) != digest()


@pytest.mark.parametrize(
    "edit",
    [("One step", "A step"), ("a remark", "another\n\n"), ("1.5, 7", "1.5, 8"), ("return 11", "return 12")],
    ids=lambda edit: edit[1],
)
def test_other_edits_do_not(edit):
    assert digest(*edit) == digest()


def test_the_package_registers_nothing_with_numba_that_a_digest_would_miss():
    registration = re.compile(
        r"from numba\S* import [^\n]*\b(overload|lower_|structref|jitclass)|extending\."
    )
    sources = Path(oocsimrank.__file__).parent.rglob("*.py")
    registering = {path.name for path in sources if registration.search(path.read_text())}
    assert registering <= set(kernel_cache._COMPILER_FILES)  # every kernel's key holds those whole
