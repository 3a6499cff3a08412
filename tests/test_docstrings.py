"""The interface as an editor shows it, and that the command line has the same options."""

import doctest
import inspect
import re
import shutil
import typing

import pytest

import oocsimrank
from oocsimrank import Graph
from oocsimrank.cli.arguments import parse_arguments
from oocsimrank.ingest.readers import FORMATS
from oocsimrank.simrank.join.settings import MODES, VERIFIERS
from oocsimrank.simrank.settings import PAIR_METHODS, TOPK_METHODS
from oocsimrank.store.array_format import COMPRESSIONS


def public_functions():
    for name in oocsimrank.__all__:
        value = getattr(oocsimrank, name)
        members = inspect.getmembers(value) if inspect.isclass(value) else [(name, value)]
        yield from (member for name, member in members if inspect.isfunction(member) and name[0] != "_")


FUNCTIONS = {function.__qualname__: function for function in public_functions()}


def run_examples(function):
    examples = doctest.DocTestParser().get_doctest(
        function.__doc__, {"oocsimrank": oocsimrank}, function.__qualname__, None, None
    )
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted and not failed


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    """The folder in which the example of `convert` has run."""
    folder = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_examples(oocsimrank.convert)
    return folder


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=list(FUNCTIONS))
def test_a_function_explains_itself_and_its_example_runs(function, films, tmp_path, monkeypatch):
    _, *parts = re.split(r"\n(\w+)\n-+\n", inspect.getdoc(function))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    described = ", ".join(re.findall(r"(?m)^\w.*", sections.get("Parameters", "")))
    assert set(re.findall(r"\w+", described)) == inspect.signature(function).parameters.keys() - {"self"}
    assert sections["Returns"].strip()
    monkeypatch.chdir(shutil.copytree(films, tmp_path / "work"))
    run_examples(function)


@pytest.mark.parametrize(
    ("function", "name", "choices"),
    [
        (Graph.pair, "method", PAIR_METHODS),
        (Graph.topk, "method", TOPK_METHODS),
        (Graph.join, "mode", MODES),
        (Graph.join, "verify", VERIFIERS),
        (oocsimrank.convert, "compression", COMPRESSIONS),
        (oocsimrank.convert, "format", FORMATS),
    ],
)
def test_choices_are_listed_in_the_signature(function, name, choices):
    hint = typing.get_type_hints(function)[name]
    literal = hint if typing.get_origin(hint) is typing.Literal else typing.get_args(hint)[0]
    assert set(typing.get_args(literal)) == set(choices)


@pytest.mark.parametrize(
    ("line", "functions"),
    [
        ("convert a b", [oocsimrank.convert]),
        ("index a", [Graph.build_index]),
        ("pair a", [Graph.pair, Graph.pairs]),
        ("source a 1", [Graph.source]),
        ("topk a", [Graph.topk, Graph.topk_many, Graph.topk_all]),
        ("recommend a", [Graph.recommend, Graph.recommend_many, Graph.recommend_all]),
        ("names a b", [Graph.set_names]),
        ("explain a 1 2", [Graph.explain]),
        ("all-pairs a", [Graph.all_pairs, Graph.write_matrix]),
        ("join a --threshold 1", [Graph.join, Graph.count_join, Graph.groups]),
    ],
)
def test_every_keyword_is_an_option_with_the_same_default(line, functions):
    options = {**vars(parse_arguments(line.split())), "client": None, "progress": False}
    for function in functions:
        parameters = inspect.signature(function).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
        assert defaults == {name: options[name] for name in defaults}
