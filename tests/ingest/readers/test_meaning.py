"""Tables that parse as edge lists and are none, and the edge lists that look like them."""

import pytest

from oocsimrank.errors import InputError
from tests.ingest.readers.reading import advised, pairs, read, read_as_advised

TRIANGLE = "a>b a>c b>c"
NUMBERED = "11>12 11>13 12>13"


@pytest.fixture
def file(tmp_path):
    def write(content, name="edges.txt"):
        (tmp_path / name).write_bytes(content.encode())
        return tmp_path / name

    return write


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        # pandas, Polars, Spark and R
        (",0,1,2\n0,10,20,5\n1,10,30,7\n2,20,40,5\n3,30,40,9\n", "10>20 10>30 20>40 30>40"),
        (",0,1,2\n0,10,20,5\n1,10,30,7\n2,20,40,5\n", "10>20 10>30 20>40"),
        (",0,1\n0,10,20\n1,10,30\n", "10>20 10>30"),
        ("\t0\t1\t2\n4\ta\tb\t.5\n9\ta\tc\t1.5\n2\tb\tc\t2\n", TRIANGLE),
        (";0;1;2;3\n0;11;12;5;7\n1;11;13;5;8\n2;12;13;5;9\n", NUMBERED),
        (",Unnamed: 0,0,1\n0,0,a,b\n1,1,a,c\n2,2,b,c\n", TRIANGLE),
        ("0,1\na,b\na,c\nb,c\n", TRIANGLE),
        ("0\t1\t2\na\tb\t1\na\tc\t2\nb\tc\t2\n", TRIANGLE),
        ("0 1\na b\na c\nb c\n", TRIANGLE),
        ("0,1\n1,a\n1,b\n", "1>a 1>b"),
        ("0,1,2\n0,1,0.5\n1,2,1.0\n", "0>1 1>2"),
        ("0,1,2,3\n1,2,5,100\n2,3,5,101\n", "1>2 2>3"),
        ("column_0,column_1,column_2\n11,12,5\n11,13,5\n12,13,7\n", NUMBERED),
        ("_c0,_c1\na,b\na,c\nb,c\n", TRIANGLE),
        ('"from" "to"\n"1" "a" "b"\n"2" "a" "c"\n"3" "b" "c"\n', TRIANGLE),
        ('"V1" "V2" "V3"\n"4" 11 12 0.5\n"7" 11 13 1\n"9" 12 13 2\n', NUMBERED),
        ('"to"\t"from"\n"1"\t2\t1\n"2"\t3\t2\n"3"\t4\t3\n', "1>2 2>3 3>4"),
        ("from to\n1 a b\n2 a c\n3 b c\n", TRIANGLE),
        ("from,to,weight\ne1,a,b,1\ne2,a,c,1\ne3,b,c,2\n", TRIANGLE),
        ('"","V1","V2"\n"1","a","b"\n"2","a","c"\n"3","b","c"\n', TRIANGLE),
        # Hashtags
        ("Source,Target,Weight\n#a,#b,2\nc,#b,4\nd,#a,3\n", "#a>#b c>#b d>#a"),
        ("#a,#b\n#a,#c\nd,#b\n", "#a>#b #a>#c d>#b"),
        ("#a,#b\nc,d\n", "#a>#b c>d"),
        ("#a #b 1\n#a #c 2\n#b #c 1\n", "#a>#b #a>#c #b>#c"),
        ("# tags\n#a\t#b\n# more\nc\t#a\n#later\n#b\tc\n", "#a>#b c>#a #b>c"),
        ("from;to\n#a;1\n#b;2\n", "#a>1 #b>2"),
        ("#source,target\n#a,#b\nc,#a\n", "#a>#b c>#a"),
        ("#exported,today\nsource,target\n#a,#b\n", "#a>#b"),
        ('src,dst,text\n#a,#b,"two\nlines"\nc,#a,x\n', "#a>#b c>#a"),
        ("#a #b {'weight': 2}\nc #b {}\n", "#a>#b c>#b"),
        # Headers in comments
        (
            "#Interaction ID\tInteractor A\tInteractor "
            "B\tSystem\n91\t11\t12\tx\n97\t11\t13\tx\n99\t12\t13\ty\n",
            NUMBERED,
        ),
        ("#id,source,target\n1,a,b\n2,a,c\n3,b,c\n", TRIANGLE),
        ("# about\n# Edge ID\tNode 1\tNode 2\n5\t11\t12\n6\t11\t13\n7\t12\t13\n", NUMBERED),
        ("% time i j\n20 11 12\n20 11 13\n40 12 13\n", NUMBERED),
        ("#row\tbait\tprey\n1\ta\tb\n2\ta\tc\n3\tb\tc\n", TRIANGLE),
        # Matrices whose labels leave no doubt
        (",0,1,2,3\n0,0,1,1,0\n1,0,0,0,1\n2,0,0,0,1\n3,0,0,0,0\n", "0>1 0>2 1>3 2>3"),
        (";a;b;c\na;0;2,5;1\nb;0;0;1\nc;0;0;0\n", TRIANGLE),
        (",a,b,c\na,,1,1\nb,,,1\nc,,,\n", TRIANGLE),
        ('"a" "b" "c"\n"a" 0 1 1\n"b" 0 0 1\n"c" 0 0 0\n', TRIANGLE),
        (",a,b,c,\n  \na,0,1,1,\nb,0,0,1,\nc,0,0,0,\n", TRIANGLE),
        ("name\ta\tb\na\t0\t1\nb\t0\t0\n", "a>b"),
        ("id,11,12,13\n11,0,1,1\n12,0,0,1\n13,0,0,0\n", NUMBERED),
        # Lists
        ("#run.py\n# GMT Mon\n# \na 2\nb {}\nc {'weight': 2}\nb 1\nc {}\nc 0\n", TRIANGLE),
        ("11,2\n12,{}\n13,{}\n12,1\n13,{}\n13,0\n", NUMBERED),
        ("a 2\nb\nc\nb 1\nc\nc 0\n", TRIANGLE),
        ("4 3\n2 3\n1\n1 4\n3\n", "1>2 1>3 2>1 3>1 3>4 4>3"),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", "1>2 1>4 2>1 2>3 3>2 3>4 4>1 4>3"),
        # Tabs without quoting
        ('a\t"b\t1\nb\tc\t2\nc\t12"\t3\n"d"\ta\t4\n', 'a>"b b>c c>12" "d">a'),
        ('"a\tb"\t5\nb\tc\t6\n', '"a>b" b>c'),
        ('source\ttarget\na\t"b\nb\tc\n', 'a>"b b>c'),
    ],
)
def test_what_is_clear_is_read(file, content, edges):
    result = read(file(content))
    assert (result.edges, result.warnings) == (pairs(edges), "")


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        # Matrices
        ("0,1,1,0\n0,0,0,1\n0,0,0,1\n0,0,0,0\n", "0>1 0>2 1>3 2>3"),
        ("0 1 1\n0 0 1\n1 0 0\n", "0>1 0>2 1>2 2>0"),
        ("0.0e+00 2.5e+00 0.0e+00\n0.0e+00 0.0e+00 1.0e+00\n3.0e+00 0.0e+00 0.0e+00\n", "0>1 1>2 2>0"),
        ("0\t7\t0\t2\n0\t0\t3\t0\n5\t0\t0\t0\n0\t0\t0\t9\n", "0>1 0>3 1>2 2>0 3>3"),
        ("a,b,c\n0,1,1\n0,0,1\n0,0,0\n", TRIANGLE),
        ("0,1,2\n0,1,1\n0,0,1\n0,0,0\n", "0>1 0>2 1>2"),
        ("0,1,2,3\n0,1,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n", "0>1 1>2 2>3"),
        ("a 0 1 1\nb 0 0 1\nc 0 0 0\n", TRIANGLE),
        ('"","a","b","c"\n"1",0,1,1\n"2",0,0,1\n"3",0,0,0\n', TRIANGLE),
        ("1 0 0 1 1\n0 1 0 0 1\n0 0 1 0 1\n", "0>0 0>3 0>4 1>1 1>4 2>2 2>4"),
        ("1,0,0\n0,1,0\n0,0,1\n1,1,0\n1,0,0\n", "0>0 1>1 2>2 3>0 3>1 4>0"),
        (",x,y,z\na,5,3,1\nb,4,0,2\n", "a>x a>y a>z b>x b>z"),
        ("user,x,y,z\n7,1,0,0\n8,0,1,1\n", "7>x 8>y 8>z"),
        ("-1 -1 0\n1 0 0\n0 1 -1\n0 0 1\n", "0>1 0>2 2>3"),
        ("-1 -1 0\n1 0 -1\n0 1 1\n", "0>1 0>2 1>2"),
        (",e1,e2\na,1,0\nb,1,1\nc,0,1\n", "a>b b>c b>a c>b"),
        ("1 1 0 0 0\n1 0 1 1 0\n0 1 1 0 1\n0 0 0 1 1\n", "0>1 0>2 1>2 1>3 2>3 1>0 2>0 2>1 3>1 3>2"),
        pytest.param(
            lines([[int(j == (i + 1) % 300) for j in range(300)] for i in range(300)], ","),
            " ".join(f"{i}>{(i + 1) % 300}" for i in range(300)),
            id="large matrix",
        ),
        # A row of sources and a row of targets
        ("0 0 1 2 3 4\n1 2 3 4 5 5\n", "0>1 0>2 1>3 2>4 3>5 4>5"),
        ("0,0,1,2\n1,2,3,3\n", "0>1 0>2 1>3 2>3"),
        ("10\t20\t30\t40\t50\n60\t70\t80\t90\t99\n", "10>60 20>70 30>80 40>90 50>99"),
        ("a a b\nb c c\n", TRIANGLE),
        ("source,a,a,b\ntarget,b,c,c\n", TRIANGLE),
        (lines([[f"{x:.18e}" for x in row] for row in ((0, 0, 1, 7), (1, 2, 7, 3))]), "0>1 0>2 1>7 7>3"),
        ("0 0 1 2 3 4\n1 2 3 4 5 5\n.5 1 1 1 1 2\n", "0>1 0>2 1>3 2>4 3>5 4>5"),
        (",0,1,2,3\n0,5,5,6,7\n1,6,7,8,8\n", "5>6 5>7 6>8 7>8"),
        pytest.param(
            lines([[i // 2 for i in range(200_000)], range(200_000)]),
            " ".join(f"{i // 2}>{i}" for i in range(200_000)),
            id="long rows",
        ),
        # Times and row ids first
        ("36020 11 12\n36020 11 13\n36040 12 13\n", NUMBERED),
        (
            "20\t1157\t1232\tA\tB\n40\t1157\t1191\tA\tA\n60\t1232\t1191\tB\tA\n",
            "1157>1232 1157>1191 1232>1191",
        ),
        ("1600000300,1,2\n1600000100,1,3\n1600000200,2,3\n", "1>2 1>3 2>3"),
        ("1600000000000;5;700\n1600000000500;6;800\n", "5>700 6>800"),
        ("36000 2 1\n36000 3 2\n36020 1 3\n", "2>1 3>2 1>3"),
        ("20 1 50\n20 1 60\n40 2 70\n60 2 80\n", "1>50 1>60 2>70 2>80"),
        ("0.5 1 2\n0.75 1 3\n1.25 2 3\n", "1>2 1>3 2>3"),
        ("100 1 2\n100 1 3\n200 2 3\n", "1>2 1>3 2>3"),
        ("20240105,11,12\n20240106,11,13\n20240107,12,13\n", NUMBERED),
        ("5,4155550101,4155550102\n9,4155550103,4155550104\n", "4155550101>4155550102 4155550103>4155550104"),
        ("36020 a b\n36020 a c\n36040 b c\n", TRIANGLE),
        ("2024-01-05,11,12\n2024-01-06,11,13\n2024-01-07,12,13\n", NUMBERED),
        ("2024-01-05 10:00:00,a,b,60\n2024-01-05 10:01:00,a,c,5\n2024-01-05 10:02:00,b,c,9\n", TRIANGLE),
        ("2024-01-05 10:00:00 11 12\n2024-01-05 10:01:00 11 13\n2024-01-06 09:00:00 12 13\n", NUMBERED),
        ("05/01/2024;11;12\n06/01/2024;11;13\n07/01/2024;12;13\n", NUMBERED),
        ("2024-01-05T10:00:00Z|11|12\n2024-01-05T11:00:00Z|11|13\n2024-01-05T12:00:00Z|12|13\n", NUMBERED),
        ("10:00\t11\t12\n10:05\t11\t13\n10:05\t12\t13\n", NUMBERED),
        ("0,11,12\n1,11,13\n2,12,13\n", NUMBERED),
        ("9020 11 12\n9001 11 13\n9007 12 13\n", NUMBERED),
        ("e1,11,12\ne2,11,13\ne3,12,13\n", NUMBERED),
        pytest.param(
            lines((i, i * 7 % 60, i * 11 % 59) for i in range(1, 80)),
            " ".join(f"{i * 7 % 60}>{i * 11 % 59}" for i in range(1, 80)),
            id="row numbers",
        ),
        # A key and a list
        ("1\t2,3,4\n2\t1,4\n3\t1\n", "1>2 1>3 1>4 2>1 2>4 3>1"),
        ("11 12,13\n12 13\n", NUMBERED),
        ("11\t[12, 13]\n12\t[13]\n13\t[]\n", NUMBERED),
        ("11: 12, 13\n12: 13\n13:\n", NUMBERED),
        ("11: 12 13\n12: 13 11\n", NUMBERED + " 12>11"),
        ("11\t12;13\n12\t13\n13\t\n", NUMBERED),
        ("11,12|13\n12,13\n", NUMBERED),
        ("a\tb,c\nb\tc\nc\n", TRIANGLE),
        ("a\tb,c\nb\tc\n", TRIANGLE),
        ("a\t['b', 'c']\nb\t['c']\n", TRIANGLE),
        ("a\tb c\nb\tc\nc\ta b\n", TRIANGLE + " c>a c>b"),
        ('node,neighbors\n11,"[12, 13]"\n12,[13]\n', NUMBERED),
        ('11,"12,13"\n12,13\n', NUMBERED),
        ("page\tlinks\na\tb|c\nb\tc\nc\t\n", TRIANGLE),
        ("1 2 3 4\n2 1\n3 1 2\n", "1>2 1>3 1>4 2>1 3>1 3>2"),
        ("a b c\nb c\nc\n", TRIANGLE),
        pytest.param(
            lines([i, *((i * 7 + j * 13) % 300 for j in range(1, 4))] for i in range(300)),
            " ".join(f"{i}>{(i * 7 + j * 13) % 300}" for i in range(300) for j in range(1, 4)),
            id="nearest neighbours",
        ),
        ("a pp b c\nb pp c\n", TRIANGLE),
        pytest.param(
            lines((i * 37 % 900, i % 7, i * 91 % 800) for i in range(60)),
            " ".join(f"{i * 37 % 900}>{i * 91 % 800}" for i in range(60)),
            id="numbered triples",
        ),
        ("11 pd 12 13\n12 pd 13\n14\n", NUMBERED),
        # Lines of sizes
        ("5 5 4\n1 2 1\n1 3 1\n2 4 1\n3 5 1\n", "1>2 1>3 2>4 3>5"),
        ("# made by hand\n4 3\n0 1\n0 2\n2 3\n", "0>1 0>2 2>3"),
        ("4,3\n1,2\n2,3\n3,4\n", "1>2 2>3 3>4"),
        ("13 13 3\n11 12\n11 13\n12 13\n", NUMBERED),
        ("13 3\n11 12 5\n11 13 7\n12 13 1\n", NUMBERED),
        ("13 3\n11 12 0.5\n11 13 0.5\n12 13 1.5\n", NUMBERED),
        ("13\n11 12\n11 13\n12 13\n", NUMBERED),
        pytest.param(
            "30000 29999\n" + lines((i, i + 1) for i in range(29_999)),
            " ".join(f"{i}>{i + 1}" for i in range(29_999)),
            id="sizes of a long file",
        ),
        ("%%MatrixMarket matrix coordinate pattern general\n11 12\n11 13\n12 13\n", NUMBERED),
        ("%MatrixMarket matrix coordinate pattern general\n3 3 2\n0 1\n1 2\n", "0>1 1>2"),
        ('a,"b\nb,c\n', 'a>"b b>c'),
    ],
)
def test_the_option_that_a_refusal_advises_gives_the_right_graph(file, content, edges):
    assert read_as_advised(file(content)).edges == pairs(edges)


@pytest.mark.parametrize(
    ("content", "first", "second"),
    [
        ("#a,b\nc,d\ne,f\n", "#a>b c>d e>f", "c>d e>f"),
        ("# about\na,b\n#a,c\nb,c\n", "a>b #a>c b>c", "a>b b>c"),
        ("a,b\n#later,on\nb,c\n", "a>b #later>on b>c", "a>b b>c"),
        ("0,1\n11,12\n11,13\n12,13\n", NUMBERED, "0>1 " + NUMBERED),
        ("4 3\n1 2\n2 3\n3 4\n", "1>2 2>3 3>4", "4>3 1>2 2>3 3>4"),
        ("500 1 2\n600 2 3\n700 1 3\n", "1>2 2>3 1>3", "500>1 600>2 700>1"),
        ("0 1 2 3\n4 5 6 7\n", "0>4 1>5 2>6 3>7", "0>1 4>5"),
        ("a b c\nb c\n", TRIANGLE, "1>a 1>b 1>c 2>b 2>c"),
        ("a|b,c\nd|e,f\n", "a>b,c d>e,f", "a|b>c d|e>f"),
        ("from,to\n7,1,2\n7,3,4\n", "1>2 3>4", "7>1 7>3"),
        ("a\tb:2,c:1\nb\tc:4\n", TRIANGLE, "a>b:2,c:1 b>c:4"),
        pytest.param("a b\n" * 20_000 + "#c d\n", "a>b " * 20_000 + "#c>d", "a>b " * 20_000, id="late"),
    ],
)
def test_both_readings_that_a_refusal_offers(file, content, first, second):
    assert [read_as_advised(file(content), choice).edges for choice in (0, 1)] == [
        pairs(first),
        pairs(second),
    ]


def test_a_late_quote_in_a_table_without_quoting(file):
    path, edges = file("a\tb\n" * 20_000 + 'b\t"c\nc\td"\n"e"\tf\n'), pairs("a>b " * 20_000 + 'b>"c c>d"')
    doubted = read(path)
    assert doubted.edges == [*edges, ("e", "f")]
    assert read(path, **advised(doubted.warnings)).edges == [*edges, ('"e"', "f")]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize(
    "rows",
    [
        pytest.param([(i // 3, (i * 7 + 1) % 40) for i in range(120)], id="sorted"),
        pytest.param([(i // 3, (i * 7 + 1) % 40, i * 11 % 37) for i in range(120)], id="sorted, weights"),
        pytest.param(
            [(i // 20, 999 + i * 7919 % 90_000, 100 + i * 13 % 900) for i in range(300)], id="sorted, large"
        ),
        pytest.param([(i // 3, i * 7 % 40, 1, 1_600_000_000 + i) for i in range(120)], id="sorted, times"),
        pytest.param([(i, i + 1) for i in range(60)], id="path"),
        pytest.param([(i, i + 1, i * 7 % 50) for i in range(60)], id="path, weights"),
        pytest.param([(i, (i + 1) % 6, 1 + i % 3) for i in range(6)], id="cycle, weights"),
        pytest.param([(i, i // 2) for i in range(2, 60)], id="tree"),
        pytest.param([(i, i // 2, 1 + i % 5) for i in range(2, 60)], id="tree, weights"),
        pytest.param([(i, i // 2, 1_600_000_000 + i) for i in range(2, 60)], id="tree, times"),
        pytest.param([(i, 0, i % 7) for i in range(1, 30)], id="star"),
        pytest.param([(0, i, 0, 0) for i in range(1, 9)], id="star, zeros"),
        pytest.param([(100 + i // 4, 1 + i * 7 % 30, 1 + i % 5) for i in range(80)], id="ratings"),
        pytest.param([(1 + i // 4, 500 + i * 7 % 30, 1_600_000_000 + i) for i in range(80)], id="visits"),
        pytest.param([(1_234_567_890 + i // 2, 1_234_567_895 + i, 3) for i in range(9)], id="ids like times"),
        [(0, 1), (1, 0)],
        [(0, 1), (0, 0), (1, 1), (1, 0)],
        [(0, 1, 1), (1, 0, 1)],
        [(0, 1, 1), (1, 0, 1), (0, 0, 1), (1, 1, 1)],
        [(0, 1), (2, 3), (4, 5)],
        [(0, 1, 2), (1, 2, 3), (2, 0, 1)],
        [(1, 2, 3), (2, 3, 1), (3, 1, 2)],
        [(1, 2, 5), (2, 3, 7)],
        [(1, 2, 0.5, 7), (2, 3, 1.5, 9)],
        [(1, 2, 1, 100), (1, 3, 1, 101)],
        [(1, 2, 5, 1_600_000_000, 1), (2, 3, 7, 1_600_000_001, 2)],
        [(1, 1, 4), (1, 2, 1), (1, 3, 1), (2, 4, 1), (3, 5, 1)],
        [(5, 5), (1, 2), (2, 3)],
        [("a", 1), ("b", 1), ("c", 0)],
        [("a", "b", 1), ("b", "c", 0), ("c", "a", 1)],
        [("2024-01-05", "2024-01-06"), ("2024-01-06", "2024-01-07")],
        [("10.0.0.1", "10.0.0.2", 80), ("10.0.0.2", "10.0.0.3", 443)],
        [("a#1", "b#2"), ("b#2", "c#3")],
    ],
    ids=str,
)
def test_edge_lists_that_look_like_something_else(file, rows, separator):
    result = read(file(lines(rows, separator)))
    assert (result.edges, result.warnings) == ([(str(row[0]), str(row[1])) for row in rows], "")


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n", [("1", "2"), ("2", "3")]),
        ("#FromNodeId ToNodeId\n1 2\n#2 9\n2 3\n", [("1", "2"), ("2", "3")]),
        ("#nodes #edges\n1 2\n2 3\n", [("1", "2"), ("2", "3")]),
        ("#source,target\na,b\nb,c\n", [("a", "b"), ("b", "c")]),
        ("#made by a script, on Monday\n#second line\na\tb\n", [("a", "b")]),
        ("# time stamped edges\n1 2 100\n2 3 200\n", [("1", "2"), ("2", "3")]),
        ("# Created by Ann, Bo, Cy\n1,2,9\n2,3,9\n", [("1", "2"), ("2", "3")]),
        ("#from\tto\tweight\n1\t2\t0.5\n2\t3\n", [("1", "2"), ("2", "3")]),
        pytest.param("#1,2\n" * 300 + "3,4\n4,5\n", [("3", "4"), ("4", "5")], id="commented out"),
        ("#only comments here\n#and more of them\n", []),
        ("Doe, J\tRoe, K\nRoe, K\tPoe, E\n", [("Doe, J", "Roe, K"), ("Roe, K", "Poe, E")]),
        ("Ann\tParis, France\nBo\tRome, Italy\n", [("Ann", "Paris, France"), ("Bo", "Rome, Italy")]),
        (
            '1,x\n2,y\n3,"Doe, J"\n4,"Roe, K"\n5,z\n6,w\n',
            [*pairs("1>x 2>y"), ("3", "Doe, J"), ("4", "Roe, K"), *pairs("5>z 6>w")],
        ),
        ("Ann Lee,Bo\nBo Ray,Ann\n", [("Ann Lee", "Bo"), ("Bo Ray", "Ann")]),
        ('ann,"Doe, J"\nbo,"Roe, K"\n', [("ann", "Doe, J"), ("bo", "Roe, K")]),
        ('"a"\t"b\nc"\n"d"\t"e ""f"""\n', [("a", "b\nc"), ("d", 'e "f"')]),
        ("u,v,w\n0,1,1\n1,0,1\n1,1,0\n", [("0", "1"), ("1", "0"), ("1", "1")]),
        ("1 2 {}\n2 3 {}\n3 1 {}\n", [("1", "2"), ("2", "3"), ("3", "1")]),
        ("user_id,friend_id\n1,2\n", [("1", "2")]),
        ("paper_id,cited_paper_id\n1,2\n", [("1", "2")]),
    ],
)
def test_comments_labels_and_headers_that_look_like_something_else(file, content, edges):
    result = read(file(content))
    assert (result.edges, result.warnings) == (edges, "")


def test_a_path_listed_backwards_is_read_though_it_starts_like_a_line_of_sizes(file):
    assert read(file("4 3\n3 2\n2 1\n1 0\n")).edges == pairs("4>3 3>2 2>1 1>0")


def test_hashtags_after_the_first_rows_are_edges(file):
    result = read(file("source,target\n" + "a,b\n" * 20_000 + "#c,d\n#end\n"))
    assert (len(result.edges), result.edges[-1]) == (20_001, ("#c", "d"))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("source,target\nAnn\u00a0Lee,Bo\nAnn Lee,Cy\n", r"'Ann\xa0Lee'"),
        ("Ann\u202fLee\tBo\nAnn Lee\tCy\n", r"'Ann\u202fLee'"),
        ("a\u200bb c\nab d\n", r"'a\u200bb'"),
        ("Andre\u0301,Bo\nAndr\u00e9,Cy\n", r"'Andre\u0301'"),
        ("film,genre\na,x|y\nb,x|z\n", "each read as one label"),
        ("1 2\n" + "#3 4\n" * 20 + "2 3\n", "20 lines"),
    ],
)
def test_warnings(file, content, warning):
    assert warning in read(file(content)).warnings


@pytest.mark.parametrize(
    ("content", "options", "edges"),
    [
        ("# a\n% b\n#c d\n", {"comment": "none"}, "#>a %>b #c>d"),
        ("#a #b\nc #a\n", {"comment": "#"}, "c>#a"),
        ("; note\n//note\n#a b\n;c d\n", {"comment": ";/"}, "#a>b"),
        ("x 1 2\nc 3 4\nx 5 6\n", {"comment": "c", "columns": (2, 3)}, "1>2 5>6"),
        ('"a","b"\n', {"quote": ""}, '"a">"b"'),
        ("'a,b','it''s'\n\"c,d\n", {"quote": "'"}, "a,b>it's \"c>d"),
        ('#a "b" c\n', {"format": "adjlist", "comment": "", "quote": "none"}, '#a>"b" #a>c'),
        ("0 1 1\n0 0 1\n1 0 0\n", {"columns": (1, 2)}, "0>1 0>0 1>0"),
        ("#Edge ID\tGene A\tGene B\n7\t1\t2\n", {"header": True}, "1>2"),
        ("#one,two\nx,y\n1,2\n", {"columns": (2, 1)}, "2>1"),
        ("1\t2,3\n2\t3\n", {"columns": (1, 2)}, "1>2,3 2>3"),
        ("5 5 2\n1 2 1\n1 3 1\n", {"header": False}, "5>5 1>2 1>3"),
        ("from to\n3 1 2\n1 2 3\n", {"columns": (2, 3)}, "1>2 2>3"),
    ],
)
def test_options_overrule_every_guess(file, content, options, edges):
    assert read(file(content), **options).edges == pairs(edges)


def test_a_commented_header_with_many_candidates_is_refused_with_its_names(file):
    path = file("#Interaction ID\tGene A\tGene B\tSymbol A\tSymbol B\n7\t1\t2\ta\tb\n")
    with pytest.raises(InputError, match=r"'Symbol A', 'Symbol B'.*--columns"):
        read(path)
    assert read(path, columns=("Symbol A", "Symbol B")).edges == [("a", "b")]
