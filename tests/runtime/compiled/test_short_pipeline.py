"""Kernels give what Python gives and leak nothing, whichever passes they take."""

import sys
import zlib

import numba
import numpy as np
import pytest
from numba import literal_unroll
from numba.core import compiler, errors

from oocsimrank.runtime.compiled import short_pipeline
from oocsimrank.runtime.compiled.jit import helper, inline, kernel


@pytest.fixture(autouse=True)
def cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@helper
def total(values):
    result = 0
    for value in values[1:]:
        result += max(value, 3)
    return result


@inline
def tail(values):
    return values[2:]


def borrows(values):
    return total(values) + total(values[::2])


def keeps_a_view(values):
    return total(tail(values))


def allocates(values):
    return total(values * 2) + total(values[values > 4])


def returns_its_argument(values):
    return values


def has_a_closure(values):
    return sum([value * value for value in values])


def unrolls(values):
    result = 0.0
    for item in literal_unroll((values[1], 2.5)):
        result += item
    return result


@pytest.mark.parametrize(
    ("function", "expected", "is_counted"),
    [
        (borrows, 48 + 21, False),
        (keeps_a_view, 42, True),
        (allocates, 91 + 30, True),
        (returns_its_argument, range(10), True),
        (has_a_closure, 285, True),
        (unrolls, 3.5, True),
    ],
)
def test_results_and_references(function, expected, is_counted):
    compiled, values = kernel(function), np.arange(10)
    assert np.array_equal(compiled(values), expected)
    references = sys.getrefcount(values)
    for _ in range(5):
        compiled(values)
    assert sys.getrefcount(values) == references
    assert compiled.overloads[compiled.signatures[0]].target_context.enable_nrt == is_counted


def test_an_inline_helper_is_compiled_once_for_all_constants():
    scaled = inline(lambda value, factor: value * factor)
    assert kernel(lambda value: scaled(value, 2) + scaled(value, 3))(4) == 20
    assert len(scaled.signatures) == 1


def test_numba_is_as_it_was_afterwards_and_can_call_the_same_helpers():
    assert kernel(borrows)(np.arange(4, dtype=np.int32)) == 12
    with pytest.raises(errors.TypingError, match="no_such_field"):
        kernel(lambda values: total(values).no_such_field)(np.arange(4))
    assert compiler.Compiler.compile_extra is short_pipeline._USUAL_COMPILE
    assert numba.njit(borrows)(np.arange(4, dtype=np.int32)) == 12


def test_a_symbol_names_a_record_by_its_fields_and_not_by_its_number_in_this_process():
    """Otherwise two processes could save different functions under one name."""
    compiled = kernel(lambda record: record.value)
    for dtype in (np.float32, np.int64):
        assert compiled(np.ones(1, [("value", dtype)])[0]) == 1
    for (record,), result in compiled.overloads.items():
        assert str(zlib.crc32(record.name.encode())) in result.fndesc.mangled_name
