import contextlib
from itertools import groupby
from random import Random

import pytest

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.webgraph import bvgraph

DEFAULTS = {
    "OUTDEGREES": "GAMMA",
    "REFERENCES": "UNARY",
    "BLOCK_COUNT": "GAMMA",
    "BLOCKS": "GAMMA",
    "INTERVALS": "GAMMA",
    "RESIDUALS": "ZETA",
}


def code_bits(code, value, shrink):
    binary = f"{value + 1:b}"
    if code == "UNARY":
        return "0" * value + "1"
    if code == "GAMMA":
        return "0" * (len(binary) - 1) + binary
    if code == "DELTA":
        return code_bits("GAMMA", len(binary) - 1, shrink) + binary[1:]
    height = (len(binary) - 1) // shrink
    least, size = 1 << height * shrink, (height + 1) * shrink
    rest = f"{value + 1 - least + (1 << size - 1):b}"[1:] if value + 1 < 2 * least else binary.zfill(size)
    return "0" * height + "1" + rest


def natural(difference):
    return 2 * difference if difference >= 0 else -2 * difference - 1


def list_parts(lists, vertex, window, least_interval, random):
    """The numbers that encode one list, against a random reference."""
    rest = lists[vertex]
    yield "OUTDEGREES", len(rest)
    if rest and window:
        reference = random.randint(0, min(window, vertex))
        yield "REFERENCES", reference
        if reference:
            earlier = lists[vertex - reference]
            marks = [True] + [target in rest for target in earlier]
            blocks = [len(list(run)) - 1 for _, run in groupby(marks)][:-1]
            yield "BLOCK_COUNT", len(blocks)
            yield from (("BLOCKS", size) for size in blocks)
            rest = [target for target in rest if target not in earlier]
    if rest and least_interval:
        runs = [[target for _, target in run] for _, run in groupby(enumerate(rest), lambda p: p[1] - p[0])]
        intervals = [run for run in runs if len(run) >= least_interval]
        yield "INTERVALS", len(intervals)
        for index, run in enumerate(intervals):
            yield "INTERVALS", run[0] - intervals[index - 1][-1] - 2 if index else natural(run[0] - vertex)
            yield "INTERVALS", len(run) - least_interval
        rest = [target for run in runs if len(run) < least_interval for target in run]
    for index, target in enumerate(rest):
        yield "RESIDUALS", target - rest[index - 1] - 1 if index else natural(target - vertex)


def write_graph(folder, random, extra="", as_rust=False):
    size = 100
    lists = [sorted(random.sample(range(size), random.choice([0, 2, 30, 90]))) for _ in range(size)]
    window, least_interval, shrink = (
        random.choice([0, 1, 7, 99]),
        random.choice([0, 2, 4]),
        random.randint(1, 5),
    )
    changed = {
        part: random.choice(["GAMMA", "DELTA", "UNARY", "ZETA"]) for part in DEFAULTS if random.random() < 0.3
    }
    used = DEFAULTS | changed
    if as_rust:
        changed, extra = {"BLOCKS": "DELTA"}, "endianness=big"
        used = DEFAULTS | changed | {"BLOCK_COUNT": "DELTA"}
    bits = "".join(
        code_bits(used[part], value, shrink)
        for vertex in range(size)
        for part, value in list_parts(lists, vertex, window, least_interval, random)
    )
    bits += "0" * (-len(bits) % 8)
    (folder / "g.graph").write_bytes(int(bits, 2).to_bytes(len(bits) // 8))
    (folder / "g.properties").write_text(
        f"nodes={size}\narcs={sum(map(len, lists))}\nwindowsize={window}\n"
        f"minintervallength={least_interval}\n"
        f"zetak={shrink}\ncompressionflags={' | '.join(map('_'.join, changed.items()))}\n{extra}\n"
    )
    return [(str(vertex), str(target)) for vertex, targets in enumerate(lists) for target in targets]


@pytest.mark.parametrize("seed", range(30))
def test_a_written_graph_is_read_back(read, tmp_path, monkeypatch, seed):
    if seed % 2:
        for name, size in (("_BATCH_EDGES", 20), ("_BATCH_LISTS", 3), ("_READ_BYTES", 8)):
            monkeypatch.setattr(bvgraph, name, size)
        monkeypatch.setattr(bvgraph._Properties, "room", 64)
    edges = write_graph(tmp_path, Random(seed))
    result = read(tmp_path / ["g.graph", "g.properties", "g"][seed % 3])
    assert (result.edges, len(result.vertices)) == (edges, 100)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compressionflags=RESIDUALS_GOLOMB", "RESIDUALS_GOLOMB"),
        ("endianness=little", "endianness=little"),
        ("version=1", "version=1"),
        ("graphclass=it.unimi.dsi.webgraph.EFGraph", "EFGraph"),
        ("nodes=5000000000", "at most 4,294,967,295"),
        ("nodes=4000000000", "too short"),
        ("nodes=101", "truncated"),
        ("arcs=999999", "999,999 are declared"),
        ("zetak=0", "zetak=0"),
    ],
)
def test_what_is_not_known_is_refused_by_name(read, tmp_path, line, message):
    write_graph(tmp_path, Random(0), line)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "g.graph")


@pytest.mark.parametrize("seed", range(4))
def test_webgraph_rs_codes_the_count_of_blocks_like_the_blocks(read, tmp_path, seed):
    edges = write_graph(tmp_path, Random(seed), as_rust=True)
    assert read(tmp_path / "g.graph").edges == edges


def test_a_graph_needs_its_properties(read_file):
    with pytest.raises(InputError, match=r"g\.properties"):
        read_file(b"\xff", "g.graph")


@pytest.mark.parametrize("seed", range(6))
def test_damaged_bytes_never_crash(read_file, tmp_path, damage, seed):
    random = Random(seed)
    edges = write_graph(tmp_path, random)
    content = (tmp_path / "g.graph").read_bytes()
    for _ in range(100):
        with contextlib.suppress(InputError):
            result = read_file(damage(content, random), "g.graph")
            assert (len(set(result.edges)), len(result.vertices)) == (len(edges), 100)
