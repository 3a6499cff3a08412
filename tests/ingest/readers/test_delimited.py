import contextlib
import csv
import io
from random import Random

import pytest

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.text import blocks

CLEAN = [("1", "2"), ("2", "3"), ("3", "1")]


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n3 1",
        "1 2\r2 3\r3 1\r",
        "1\t2\r\n\r\n  2   3 \n# note\n% note\n3 1\n",
        "1, 2\n2, 3\n,\n3, 1\n",
        "1::2::5\n2::3::4\n3::1::5\n",
        "1;2;0,5\n2;3;1,5\n3;1;2,5\n",
        "1 2 0,5\n2 3 1,5\n3 1 2,5\n",
        "(1, 2)\n(2, 3)\n(3, 1)\n",
        "[\n [1, 2],\n [2, 3],\n [3, 1]\n]\n",
        "('1', '2', {'kind': 'a'})\r\n('2', '3', {})\r\n('3', '1', {})\r\n",
        "(np.int64(1), np.int64(2))\n(np.int64(2), 3)\n(3, 1)\n",
        "[1 2]\n[2 3]\n[3 1]\n",
        "userId,movieId,rating\n1.0,2.0,4.0\n2.0,3.0,1.0\n3.0,1.0,2.0\n",
        "'1','2'\n'2','3'\n'3','1'\n",
        "1.0,2\n2,3.00\n3e+00,1\n",
        "Links of March, 2020\nuser1,user2,n\n1,2,5\n2,3,5\n3,1,5\n",
        "My table,,,\n,0,1,2\n0,1,2,5\n1,2,3,7\n2,3,1,5\n",
        "1 2 0.5\n2 3\n3 1 2.5\n",
        "1 2 {}\n2 3 {'weight': 2, 'kind': 'a b'}\n3 1 {}\n",
        "1\u00a0,2\n\ufeff2,3\n3,\u200b1\n",
        '"1","2"\n"2" , "3"\n3,"1"\n',
        '"from" "to"\n"1" "2"\n"2" "3"\n"3" "1"\n',
        "\ufeffSource,Target\n1,2\n2,3\n3,1\n",
        "source,target,2020\n1,2,5\n2,3,5\n3,1,5\n",
        "target,source\n2,1\n3,2\n1,3\n",
        "left thing\tright thing\n1\t2\n2\t3\n3\t1\n",
        ",a,b\n0,1,2\n1,2,3\n2,3,1\n",
        "id,start,end,source,target\n7,0,9,1,2\n8,0,9,2,3\n9,0,9,3,1\n",
        "user,rating,item\n1,5,2\n2,4,3\n3,5,1\n",
        "# id source target\n7 1 2\n8 2 3\n9 3 1\n",
        "sep=;\nsrc;dst\n1;2\n2;3\n3;1\n",
        "My links,\n\nsrc,dst\n1,2\n2,3\n3,1\n",
        "Ratings,,\n,,\nuserId,movieId,rating\n1,2,5\n2,3,5\n3,1,5\n",
        "#id,src,dst,\n7,1,2,\n8,2,3,\n9,3,1,\n",
        "src,dst\n1,2\n\ufeffsrc,dst\n2,3\nsrc,dst\n3,1\n",
        'src,dst,note\n1,2,"two\n# lines"\n2,3,\n3,1\n',
        *("1 2\n2 3\n3 1\n".encode(name) for name in ("utf-16", "utf-32")),
    ],
)
def test_every_spelling_gives_the_same_edges(read_file, content):
    result = read_file(content)
    assert (result.edges, result.is_text) == (CLEAN, False)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("b a\nc a\n", [("b", "a"), ("c", "a")]),
        ("x#a x#b\n", [("x#a", "x#b")]),
        ("New York\tLA\t\n", [("New York", "LA")]),
        ("%20a b\n", [("%20a", "b")]),
        ("007 7\n-0 +1\n", [("007", "7"), ("-0", "+1")]),
        (
            "2601296972838024192 1\n8237827382738273827382 1",
            [("2601296972838024192", "1"), ("8237827382738273827382", "1")],
        ),
        ("9223372036854775808 1\n", [("9223372036854775808", "1")]),
        ('"a";"c"\n"c";"d"\n', [("a", "c"), ("c", "d")]),
        ("Doe, J;Roe, K\nRoe, K;Poe, E\n", [("Doe, J", "Roe, K"), ("Roe, K", "Poe, E")]),
        ('"Weird Al" Yankovic\t5" disk\n', [('"Weird Al" Yankovic', '5" disk')]),
        ("=SUM(A1) [bold]x\n\x1b[0m y\n", [("=SUM(A1)", "[bold]x"), ("\x1b[0m", "y")]),
        (
            "http://a/1,2 http://b\nhttp://b http://c\n",
            [("http://a/1,2", "http://b"), ("http://b", "http://c")],
        ),
        ("user1 user2\nuser3 user4\n", [("user1", "user2"), ("user3", "user4")]),
        ("person,friend\nAda,Bob\n", [("Ada", "Bob")]),
        ("", []),
        ("# nothing\n\n", []),
    ],
)
def test_labels_come_back_as_typed(read_file, content, edges):
    result = read_file(content)
    assert (result.edges, result.is_text) == (edges, bool(edges))


def test_integers_reach_both_limits(read_file):
    result = read_file(f"{2**63 - 1} {-(2**63)}\n404647567 0\n")
    assert (result.edges, result.is_text) == ([(str(2**63 - 1), str(-(2**63))), ("404647567", "0")], False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# top\n1 2\n\n3\n4 5\n", r"edges.txt, line 4: '3' has one field"),
        pytest.param("1 2\r\n" * 300_000 + "7\r\n", "line 300001: '7'", id="late"),
        pytest.param("1 2\n" + "3" * (3 << 20), "line 2: .* over 1 MiB", id="long"),
        pytest.param("x" * (3 << 20), "line 1: .* over 1 MiB", id="long first"),
        ("1,2\n3,\n4,5\n", "line 2.*empty source or target"),
        ("1 2 3 4\n2 1\n3 1 2\n", "--format adjlist"),
        ("src,dst\nDoe, J,Roe\n", "line 2.*3 fields"),
        ('a,b\nb,"c\nd,e\n', "line 2.*quote"),
        ("a b\nb \0\n", "line 2.*NUL"),
        (b"a,b\nb,Andr\xe9\n", "line 2.*--encoding"),
        ("ada knows bob\nbob likes cy\n", "--columns"),
        ("1 -> 2\n2 -> 3\n", "--columns"),
        ("src;dst;weight\n1;2;1.500\n1;3;987\n", "thousands"),
        ("Links\t\n1\t2\n2\t3\n", "--skip-lines 1"),
        ("(a x)\n(b y)\nc z\n", "brackets"),
        ("a|b,c\nd|e,f\n", "--delimiter"),
        ("name,foo\nAda,Bob\nBob,Cy\n", "--header or --no-header"),
        ("Source,Type,Id\na,Directed,1\n", "--columns"),
        ("src,dst\n-,-\n1,2\n2,3\n3,1\n", "line 2.*second header"),
        ("1,2\n2,3\n3,NaN\n4,5\n", "line 3.*missing value"),
        ("#N/A,2\n2,3\n3,1\n4,5\n", "line 1.*missing value"),
        pytest.param("1\t2\n" * 20_000 + "#REF!\t3\n", "line 20001.*missing value", id="late error"),
        ("id,src,dst\n1,1,2\n2,2,3\n3,3,1\nTotal,6,6\n", "line 5.*totals"),
        ("<!DOCTYPE html>\n<html lang=en>", "web page"),
        ('{"nodes": [1, 2]}', "JSON"),
        (b"PK\x03\x04" + bytes(40), "zip archive"),
    ],
)
def test_refusals_name_the_cause(read_file, content, message):
    with pytest.raises(InputError, match=message):
        read_file(content)


@pytest.mark.parametrize(
    ("content", "options", "edges"),
    [
        ("a|b,c\n", {"delimiter": "|"}, [("a", "b,c")]),
        ("a b\tc\n", {"delimiter": "\\t"}, [("a b", "c")]),
        ("source target\n", {"header": False}, [("source", "target")]),
        ("1 2\n2 3\n3 NA\n", {"format": "edges"}, [("1", "2"), ("2", "3"), ("3", "NA")]),
        ("a b\nb c\n", {"header": True}, [("b", "c")]),
        ("x,y,z\na,b,c\n", {"columns": ("Z", "x")}, [("c", "a")]),
        ("a b c\nd e f g\n", {"columns": (3, "1")}, [("c", "a"), ("f", "d")]),
        ("junk\n9 9 9\n1 2\n", {"skip_lines": 2}, [("1", "2")]),
        (b"Andr\xe9,b\n", {"encoding": "cp1252"}, [("André", "b")]),
    ],
)
def test_options_settle_a_guess(read_file, content, options, edges):
    assert read_file(content, **options).edges == edges


@pytest.mark.parametrize(
    "options",
    [
        {"format": "dot"},
        {"encoding": "rot13"},
        {"delimiter": '"'},
        {"skip_lines": -1},
        {"quote": "ab"},
        {"comment": "1"},
    ],
)
def test_senseless_options_are_usage_errors(read_file, options):
    with pytest.raises(UsageError):
        read_file("1 2\n", **options)


def test_late_text_loses_nothing_whatever_the_threads(read_file):
    content = "".join(f"{row} {row + 1}\n" for row in range(150_000)) + "a b\n"
    one, three = read_file(content, threads=1), read_file(content, threads=3)
    assert one == three
    assert (len(one.edges), one.edges[-1]) == (150_001, ("a", "b"))
    assert "'a' among numbered vertices" in one.warnings


@pytest.mark.parametrize("seed", range(60))
def test_what_the_csv_module_writes_is_read_back(read_file, monkeypatch, seed):
    random = Random(seed)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", random.choice([37, 256, 1 << 19]))
    inner = random.choice(["", "abé字#% ,;|\t", 'ab,"', 'a,"\r\n#'])

    def label():
        if not inner:
            return str(random.randrange(-9, 10 ** random.randint(1, 18)))
        return "x" + "".join(random.choices(inner, k=random.randrange(12))) + "y"

    table = [(label(), label(), label()) for _ in range(150)]
    text, delimiter = io.StringIO(), random.choice(",;|\t")
    writer = csv.writer(text, delimiter=delimiter, quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer.writerows([("dst", "other", "src"), *table])
    content = text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    assert read_file(content).edges == [(row[2], row[0]) for row in table]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", "::"])
def test_the_fast_readings_agree_with_the_careful_one(read_file, monkeypatch, delimiter):
    random = Random(delimiter)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 48)
    usual = ["1", "23", "a", '"b"', '"c""d"']
    odd = [*' \t\r\n"#%,:-0\0é\u00a0\ufeff', '""', "\r\n", "9" * 19, delimiter]

    def outcome(content):
        try:
            return read_file(content, delimiter=delimiter, header=False, columns=(1, 2)).edges
        except InputError as error:
            return str(error)

    contents = []
    for _ in range(150):
        pieces = [p for _ in range(12) for p in (random.choice(usual), delimiter, random.choice(usual), "\n")]
        for _ in range(random.randint(1, 3)):
            pieces.insert(random.randrange(len(pieces)), random.choice(odd))
        contents.append("".join(pieces))
    quick = list(map(outcome, contents))
    monkeypatch.setattr(blocks._BlockParser, "_parse_quickly", lambda *arguments: None)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 19)
    assert quick == list(map(outcome, contents))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", b'src,dst,w\n"a,""b",c,1\r\n1,2,3\n4,5,6\n'),
        ("a.txt", b"# c\n1 2\n30 4\n5 6\n"),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 .5\n3 1 2\n"),
        ("out.a", b"% bip unweighted\n% 2 2 2\n1 1\n2 2\n"),
        ("a.adjlist", b"# c\n1 2 3\n2\n3 a\n"),
        ("a.graph-txt", b"3\n1 2\n\n0\n"),
        ("a.graph", b"% c\n3 2 011\n1 2 5 3 6\n1 1 5\n1 1 6\n"),
        ("a.sif", b"a pp b c\nb pp c\nd\n"),
        ("matrix.csv", b",a,b,c\na,0,1,1\nb,0,0,1\nc,1,0,0\n"),
        ("tags.tsv", b'#a\t#b\t1\nc\t"d\t2\n#b\tc\t3\n'),
        ("multiline.txt", b"a 2\nb {}\nc {'weight': 2}\nb 0\n"),
        ("out.b", b"% sym dynamic\n1 2 +1 5\n1 3 +1 6\n2 1 -1 7\n"),
    ],
)
def test_damaged_text_never_crashes(read_file, damage, name, content):
    random = Random(name)
    for _ in range(100):
        with contextlib.suppress(InputError):
            read_file(damage(content, random), name, weighted=random.random() < 0.5)
    assert read_file(content, name).edges
