"""Edge lists, adjacency lists and matrices as people type and save them."""

import csv
import io
import warnings
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")


def read(content, **options):
    return lr.read_network(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def pairs(network):
    return {frozenset((network.labels[i], network.labels[j])) for i, j in network.edges}


def path(*labels):
    return set(map(frozenset, pairwise(labels)))


NUMBERS, NAMES = path(1, 2, 3), path("Ann", "Bob", "Cy")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n2 3", NUMBERS),
        ("\n  1\t2  \n\n2   3\r\n", NUMBERS),
        ("% a\n# b\n1 2 # c\n#7 8\n2 3 #d\n", NUMBERS),
        ("1, 2,\r2, 3,\r,,\r", NUMBERS),
        ("1 2 0,5\n2 3 1,5", NUMBERS),
        ("1.0 2.0\n2.000000000000000000e+00 3e+00", NUMBERS),
        ("(1, 2),\n(2, 3)", NUMBERS),
        ("#,from,to\n7,1,2\n8,2,3", NUMBERS),
        (",source,target\n0,1,2\n1,2,3", NUMBERS),
        ('"from" "to"\n"1" 1 2\n"2" 2 3', NUMBERS),
        ("# t i j\n1 1 2\n1 2 3", NUMBERS),
        ("id,friend,weight\n1,2,3\n2,3,1", NUMBERS),
        ("contact_id,id1,id2,id\n1,1,2,5\n2,2,3,6", NUMBERS),
        (",ANN,BOB,CY\nAnn,0,1,0\nBob,1,0,1\nCy,0,1,0", NAMES),
        ("A,B,Weight\nA,B,1\nB,C,2", path("A", "B", "C")),
        ('from,to\n="007",="008"', path("007", "008")),
        ("sep=:\nAnn:Bob\nBob:Cy", NAMES),
        (" SOURCE ; Target ;Weight\nAnn ; Bob;1,5\nBob;Cy;2", NAMES),
        ("Weight,Date,Person B,Person A\n1,2024-01-01,Bob,Ann\n2,2024-01-02,Cy,Bob", NAMES),
        ("Person 1,Person 2,From,To\nAnn,Bob,09:00,10:00\nBob,Cy,10:00,11:00", NAMES),
        ('from,to,note\nAnn,Bob,"one\n#two, three"\nBob,Cy,', NAMES),
        ('"source,target"\n"Ann,Bob"\n"Bob,Cy"', NAMES),
        ("| from | to |\n|---|---|\n| Ann | Bob |\n| Bob | Cy |", NAMES),
        (",,\n,source,target\n,Ann,Bob\n,Bob,Cy", NAMES),
        (",Ann,Bob,Cy\nAnn,0,1,0\nCy,0,1,0\nBob,1,0,1", NAMES),
        ("Name;Ann;Bob;Cy\nAnn;-;x;\nBob;x;-;1,5\nCy;;1,5;", NAMES),
        ('"V1" "V2" "V3"\n"1" 0 1 0\n"2" 1 0 1\n"3" 0 1 0', NUMBERS),
        ("Smith, J;Doe, A\nDoe, A;Roe, B", path("Smith, J", "Doe, A", "Roe, B")),
        ('"Mary Ann" C#\nC# O\'Neil', path("Mary Ann", "C#", "O'Neil")),
        ("Mary Ann   Bob\nBob        Cy Young", path("Mary Ann", "Bob", "Cy Young")),
        ("#a #b\n#b c", path("#a", "#b", "c")),
        ("007 008\n008 9", path("007", "008", "9")),
        ("Zoë,Bob\nZoe\u0308\u200b,Mary\xa0Ann", path("Bob", "Zoë", "Mary Ann")),
        ("node1,node2\nnode3,node4", path("node1", "node2") | path("node3", "node4")),
        ("from,to\nto,be", path("from", "to", "be")),
        (f"1 {10**30}\n-1 1", path(-1, 1, 10**30)),
    ],
)
def test_plain_cases_are_read_without_a_warning(text, expected):
    with warnings.catch_warnings(action="error"):
        assert pairs(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected", "told"),
    [
        (
            "Contacts,,\n,,\nWho,Met,Minutes\nAnn,Bob,3\nBob,Cy,4\n,,\nTotal,,7",
            NAMES,
            "title.*Line 7.*totals",
        ),
        ("Contacts, 2024\nName,Contact\nAnn,Bob\nBob,Cy", NAMES, "title.*header=False"),
        ("Exported by,Bob\nDate,2024-01-01\n\nSource,Target\nAnn,Bob\nBob,Cy", NAMES, "title"),
        ("My edge list\nfrom to\n1 2\n2 3", NUMBERS, "Line 1.*title"),
        ("from,to,time\n,,s\nAnn,Bob,1\nBob,Cy,2", NAMES, "Line 2.*part of the header"),
        ("from,to\nAnn,Bob\nfrom,to\nBob,Cy", NAMES, "Line 3 repeats the header"),
        ("0,1\nAnn,Bob\nBob,Cy", NAMES, "header=False"),
        ("Dan,Ed\nAnn,Bob\nBob,Cy", NAMES | path("Dan", "Ed"), "header=True"),
        (
            "cat,dog\n" + "".join(f"a{k},a{k + 1}\n" for k in range(20)),
            path(*(f"a{k}" for k in range(21))),
            "header",
        ),
        ("20 1 2\n40 2 3", NUMBERS, "t,i,j"),
        ("V1,V2,V3\n20,1,2\n40,2,3", NUMBERS, "t,i,j"),
        ("from,to\n-,-\n1,2\n2,3", NUMBERS, "part of the header"),
        ("from,to,\nAnn,Bob,\nBob,Cy,met twice", NAMES, "Line 3.*3 cells"),
        ("1600000000 Ann Bob\n1600000020 Bob Cy", NAMES, "t,i,j"),
        ("1 2 7\n2 3 1", NUMBERS, "i,j,w"),
        ("0 1 5\n0 2 3\n0 3 1\n0 4 2", {frozenset((0, k)) for k in range(1, 5)}, "i,j,w"),
        ("1 2 1\n2 3 1\n3 1 1", path(1, 2, 3, 1), "format='matrix'"),
        ("0 1 0\n1 0 1\n0 1 0", path(0, 1, 2), "format='edgelist'"),
        (",Ann,Bob,Cy,Total\nAnn,0,1,0,1\nBob,1,0,1,2\nCy,0,1,0,1\nTotal,1,2,1,4", NAMES, "totals"),
        ("Cy,Bob,Ann,,Note\n0,1,0,Ann,new\n1,0,1,Bob,\n0,1,0,Cy,old", NAMES, "remarks"),
        ("A,B\nAnn,Bob\nBob,Cy", NAMES, "header=False"),
        ("Contacts 2024\n1 2\n2 3", NUMBERS, "Line 1"),
        ("week,id,partner\n1,1,2\n1,2,3\n2,2,3", NUMBERS, "'id' and 'partner'"),
        ("id,cat,dog\n1,1,2\n2,2,3", NUMBERS, "'cat' and 'dog'"),
        ("from,to,weight\n1,2,5\n2,3\n1,2,2", NUMBERS, "Line 3.*2 cells"),
        ("Ann: Bob\nBob: Ann, Cy", NAMES, "neighbours"),
        ("2 1 3\n1\n3", NUMBERS, "neighbours"),
        ("Ann knows Bob\nBob knows Cy", NAMES, "i,_,j"),
        ("age1,age2,id1,id2\n30,31,1,2\n30,31,2,3", NUMBERS, "'id1' and 'id2'"),
        ("3 4\n1 2\n2 3\n1 2\n2 3", NUMBERS, "count the nodes"),
        ("1 2 0.5\n2 3\n1 2 0.1", NUMBERS, "Line 2.*2 cells"),
        ("1 2\n2 x\n2 3", path("1", "2", "x") | path("2", "3"), "Line 2.*'x'"),
        ("Ann,Bob\nBob,NA", path("Ann", "Bob", "NA"), "Line 2.*'NA'"),
        ("Ann,Bob\nBob,ann", path("Ann", "Bob", "ann"), "Line 2 has 'ann', which is like 'Ann'"),
        ('Ann,Bob\nAnn,"Bob, Cy"', path("Bob", "Ann", "Bob, Cy"), "not as a list"),
        ("from,to\n#a,b\nb,c", path("#a", "b", "c"), "not as comments"),
        ("Ann Bob\n#Bob Dan\nBob Cy", NAMES, "as comments"),
        ("Ann,Bob\nBob,Cy\n\nMade by,Ed", NAMES | path("Made by", "Ed"), "Line 4.*notes"),
        ("% bip unweighted\n1 1\n2 1", path("L1", "R1", "L2"), "bipartite"),
        ("# Nodes: 9 Edges: 20\n1 2\n2 3", NUMBERS, "declares 20"),
    ],
)
def test_guesses_are_told(text, expected, told):
    with pytest.warns(lr.NetworkWarning, match=told) as caught:
        network = read(text)
    assert pairs(network) == expected
    assert str(caught[0].message) in " ".join(network.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("# nothing\nsource,target\n", {}, "empty"),
        ("1 2\n\n2\n3 4", {}, "Line 3 .* 1 cell"),
        ("1 2\n2 3\n3 4 5 6\n4 1", {}, "Line 3 .* 4 cells.*adjlist"),
        ("1,2\n2,\n3,4", {}, "Line 2 lacks"),
        ("1\t2\t5\n2\t\t3\n3\t4\t1", {}, "Line 2 lacks"),
        ("Mary Ann Bob\nBob Cy\nCy Dan", {}, "Line 1 .*quotes"),
        ("Mary Ann Bob Smith\nBob Smith Cy Young\nCy Young Mary Ann", {}, "split over"),
        ("from,to\nSmith, J,Doe, A\nDoe, A,Roe, B\nRoe, B,Poe, E", {}, "Line 2 .* 4 cells"),
        ('from,to\nAnn,"Bob\nBob,Cy\nCy,"Dan"\nDan,Ed', {}, "Line 2 opens a quote"),
        ('from,to\nAnn,Bob\nBob,"Cy', {}, "Line 3 opens a quote"),
        ("from,to\nAnn,Bob\n#N/A,Cy", {}, "Line 3 .*#N/A"),
        ("from,to\n1.23457E+11,5", {}, "Line 2 .*rounded"),
        ("Name,Friend 1,Friend 2\nAnn,Bob,Cy\nBob,Ann,\nCy,Bob,Ann", {}, "adjlist"),
        ("Name,Age,City\nAnn,30,Rome\nBob,31,Oslo\nCy,30,Rome", {}, "one row per node"),
        ("Id,Label\n1,Ann\n2,Bob", {}, "table of nodes"),
        ("Source,Weight\nAnn,1\nBob,2", {}, "two columns of nodes"),
        ("0,1,1,0\n1,0,0,1\n1,0,0,1", {}, "not a square"),
        (",Ann,Bob,Cy\nAnn,0,1,0\nBob,1,0,1\nCyy,0,1,0", {}, "not a square"),
        (",Ann,Bob,Cy\nAnn,0,1,0\nBob,1,0,?\nCy,0,1,0", {}, "Line 3 has '\\?'"),
        ("Name,E1,E2,E3,E4\nAnn,1,0,2,0\nBob,0,3,1,0\nCy,2,0,0,1", {}, "not a square.*twomode"),
        ("Name,Friends,\nAnn,Bob,Cy\nCy,Bob,", {}, "Line 2 .*adjlist"),
        ("a:b\nb:c", {}, "delimiter"),
        ('{"nodes": [], "links": []}', {}, "JSON"),
        ("from,to\na,b", {"columns": "frm,to"}, "Did you mean 'from'"),
        ("1 2\n2 3", {"columns": (0, 1)}, "_,i,j"),
        ("1 2\n2 3", {"columns": "t,i,j"}, "only 2 columns"),
        ("1 2\n2 3", {"columns": "i,i"}, "twice"),
        ("1 2\n2 3", {"format": "gmll"}, "Did you mean 'gml'"),
        ("1 2\n2 3", {"format": "contacts"}, "times"),
        ("1 2\n2 3", {"header": 0}, "True, False or None"),
        ("1 2\n2 3", {"delimiter": "::"}, "one ASCII character"),
        ("1 2\n2 3", {"encoding": "klingon"}, "Unknown encoding"),
        ("1 2\n2 3", {"sheet": "x"}, "does not apply"),
        ("1 2\n2 3", {"max_nodes": 2}, "max_nodes"),
    ],
)
def test_faults_are_refused_in_one_line(text, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(text, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Dan,Ed\nAnn,Bob\nBob,Cy", {"header": True}, NAMES),
        ("from,to\nAnn,Bob\nBob,Cy", {"header": False}, NAMES | path("from", "to")),
        ("1 1 2\n2 2 3", {"columns": "t i j"}, NUMBERS),
        ("1 1 2\n2 2 3", {"columns": ["_", "source", "target"]}, NUMBERS),
        ("cat,dog,eel\nx,Ann,Bob\ny,Bob,Cy", {"columns": ("Dog", "eel")}, NAMES),
        ("cat,dog,eel\nx,Ann,Bob\ny,Bob,Cy", {"columns": {"target": "dog", "source": "eel"}}, NAMES),
        ("1 2\n2 3 4 5\n1 2", {"columns": "i,j"}, NUMBERS),
        ("Name,Friend 1,Friend 2\nBob,Ann,Cy\nAnn,Bob,", {"format": "adjlist"}, NAMES),
        ("5 1 2\n5 2 3", {"format": "contacts"}, NUMBERS),
        ("Ann:Bob\nBob:Cy", {"delimiter": ":"}, NAMES),
        ("0 2\n2 0", {"format": "matrix"}, path(0, 1)),
    ],
)
def test_options_settle_it(text, options, expected):
    assert pairs(read(text, **options)) == expected


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, end):
    text = end.join(["source,target", "Zoë,José", "José,O’Neil", ""])
    assert read(text.encode(encoding)).labels == ("Zoë", "José", "O’Neil")
    with pytest.raises(ValueError, match="Line 4"):
        read((text + "Zoë,").encode(encoding))


def test_other_code_pages_are_told_or_refused():
    with pytest.warns(lr.NetworkWarning, match="Line 2 .*Windows-1251.*encoding"):
        assert read("from,to\nАнна,Борис".encode("cp1251")).labels == ("Анна", "Борис")
    japanese = "from,to\n山田太郎,鈴木".encode("cp932")
    with pytest.raises(ValueError, match=r"Line 2 .*encoding"):
        read(japanese)
    assert read(japanese, encoding="cp932").labels == ("山田太郎", "鈴木")
    assert read("Zoë,Bob\n".encode() + "Zoë,Cy".encode("cp1252")).labels == ("Zoë", "Bob", "Cy")


def test_integer_labels_rise_and_others_keep_their_order():
    assert read("10 2\n2 7").labels == (2, 7, 10)
    assert {type(label) for label in read("10 2\n2 7").labels} == {int}
    assert read("z b\nb a").labels == ("z", "b", "a")


AWKWARD = [
    "NA",
    "007",
    "C#",
    "Mary Ann",
    "Zoë",
    "a,b",
    "x;y",
    'say "hi"',
    "#tag",
    "5%",
    "1.50",
    "=1+1",
    "山田",
]


@settings(max_examples=150)
@given(
    edges=st.lists(st.tuples(st.sampled_from(AWKWARD), st.sampled_from(AWKWARD)), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    weighted=st.booleans(),
)
def test_whatever_the_csv_module_writes_comes_back(edges, delimiter, quoting, weighted):
    stream = io.StringIO()
    rows = [("Source", "Target", "Weight"), *((*edge, 1.5) for edge in edges)]
    csv.writer(stream, delimiter=delimiter, quoting=quoting).writerows(row[: 2 + weighted] for row in rows)
    network = read(stream.getvalue())
    assert set(network.labels) == {label for edge in edges for label in edge}
    assert pairs(network) == {frozenset(edge) for edge in edges if edge[0] != edge[1]}


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    pattern=st.sampled_from(
        ["{}", "{}0000000", "9{:015}", "1{:019}", "{:05}", "-1{}", '"{}"', "a-long-näme-{}"]
    ),
    delimiter=st.sampled_from([" ", "\t", ",", ", ", "  ", ";"]),
    end=st.sampled_from(["\n", "\r\n", " \n", "\n\n"]),
    weight=st.sampled_from(["", "0.25"]),
)
def test_long_files_agree_with_networkx(seed, pattern, delimiter, end, weight):
    ends = np.random.default_rng(seed).integers(1, 2000, size=(1500, 2)).tolist()
    rows = [[pattern.format(node) for node in edge] for edge in ends]
    text = "".join(delimiter.join(row + [weight] * bool(weight)) + end for row in rows)
    kind = str if pattern in ("{:05}", "a-long-näme-{}") else int
    graph = nx.Graph([kind(cell.strip('"')) for cell in row] for row in rows)
    network = read("# a comment\n" + text)
    assert list(network.labels) == (sorted(graph) if kind is int else list(graph))
    assert pairs(network) == {frozenset(edge) for edge in graph.edges if edge[0] != edge[1]}


@pytest.mark.parametrize(
    ("delimiter", "fault", "message"),
    [(" ", "7", "1 cell"), (" ", "7\n1 2 3", "1 cell"), (",", "7,", "lacks"), (",", "1,2,3", "3 cells")],
)
def test_a_fault_deep_in_a_file_has_its_line_number(delimiter, fault, message):
    lines = ["# top", ""] + [f"{k % 999}{delimiter}{k}" for k in range(120_000)]
    lines[115_000] = fault
    with pytest.raises(ValueError, match=f"Line 115001 .*{message}"):
        read("\n".join(lines))


def test_one_text_label_deep_in_a_file_of_integers():
    with pytest.warns(lr.NetworkWarning, match="Line 100001 has '007'"):
        network = read("".join(f"{k} {k + 1}\n" for k in range(100_000)) + "007 5")
    assert network.labels == (*map(str, range(100_001)), "007")


@pytest.mark.parametrize("seed", range(5))
def test_times_and_weights_are_told_from_nodes(seed):
    rng = np.random.default_rng(seed)
    edges = np.array(nx.gnm_random_graph(40, 200, seed=seed).edges)
    expected = set(map(frozenset, edges.tolist()))
    weighted = np.column_stack([edges, rng.integers(1, 40, 200)])
    shuffled = rng.permutation(edges)
    timed = [np.column_stack([step * np.sort(rng.integers(0, 40, 200)), shuffled]) for step in (1, 20)]
    for table in (weighted, *timed):
        assert pairs(read("\n".join(" ".join(map(str, row)) for row in table))) == expected


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'0123ab ,;\t"#%\n\n\n.:-{', "from", "to", "Total", "²", "1 2\n"]), max_size=30)
)
def test_any_text_is_read_or_refused_cleanly(pieces):
    try:
        assert read("".join(pieces)).n_nodes > 0
    except ValueError as error:
        assert str(error)[0].isupper() or str(error)[0] == "'"
        assert str(error).endswith((".", "?"))
