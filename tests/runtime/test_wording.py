import pytest

from oocsimrank.runtime.wording import command_line, worded


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("pass --columns 2,3 --no-header, or not", "pass columns=(2, 3), header=False, or not"),
        ("pass --format valued-adjlist --bipartite.", "pass format='valued-adjlist', bipartite=True."),
        ("pass --min-weight 0.5 or --comment '#'", "pass min_weight=0.5 or comment='#'"),
        ("pass --table 'a, b.csv' or --memory 90MiB", "pass table='a, b.csv' or memory='90MiB'"),
        (
            "pass --columns SRC,DST, or --delimiter with one",
            "pass columns=(SRC, DST), or `delimiter` with one",
        ),
        (
            "the row's 'a --header' is odd: leave --weighted out",
            "the row's 'a --header' is odd: leave `weighted` out",
        ),
    ],
)
def test_options_become_keywords_in_python_only(message, in_python):
    assert worded(message) == in_python
    with command_line():
        assert worded(message) == message
