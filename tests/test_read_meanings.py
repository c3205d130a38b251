"""Sources that could be misread: each gives its right network, or a refusal that names the option."""

import inspect
import io
import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import lrdmp_jax as lr
from lrdmp_jax._readers import read_table
from lrdmp_jax._readers.tables.rules import RULES

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")


def read(text, **options):
    return lr.read_network(io.StringIO(text), **options)


def drawn(network):
    """The edges and the isolated nodes, as in "a-b b-c d"."""
    graph = network.to_networkx()
    edges = ["-".join(sorted(map(str, edge))) for edge in graph.edges]
    return " ".join(sorted(edges) + sorted(map(str, nx.isolates(graph))))


def arcs(network, attribute="weight"):
    triples = zip(network.senders, network.receivers, network.arc_values(attribute), strict=True)
    return {f"{network.labels[i]}>{network.labels[j]}": value for i, j, value in triples if value}


def attribute(network, name):
    return dict(zip(network.labels, network.node_attribute(name).tolist(), strict=True))


def spells(network):
    records = network._records
    ends = zip(records.tails, records.heads, records.times, records.ends, strict=True)
    return sorted((records.labels[i], records.labels[j], float(a), float(b)) for i, j, a, b in ends)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("spells.csv", {}, "1-2 1-3 2-3 3-4"),
        ("scans-with-markers.csv", {"missing": "-1,-2"}, "0-1 1-2 2-3"),
        ("relations.sif", {}, "Ann-Bob Ann-Cy Ann-Dee Bob-Cy"),
        ("households.csv", {"columns": "h1+m1,h2+m2"}, "A/1-A/2 A/1-B/2 A/2-B/1 B/1-B/2"),
        ("written-by-r.csv", {}, "Ann-Bob Bob-Cy Dee Eve"),
        ("infectors.csv", {}, "P1-P2 P1-P3 P3-P4 P5"),
        ("attendance.csv", {}, "Ann-choir Ann-lunch Bob-lunch Cy-choir Cy-gym Dee-gym"),
        ("node-link.json", {}, "Ann-Bob Bob-Cy"),
        ("ucinet.dl", {}, "Ann-Bob Bob-Cy"),
    ],
)
def test_the_shared_cases_with_and_without_their_names(shared, name, options, expected):
    path = shared / "cases" / name
    assert drawn(lr.read_network(path, **options)) == drawn(read(path.read_text(), **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("begin,end,nurse,patient\n5,9,7,8\n6,7,8,9", {}, "7-8 8-9"),
        ("start,end,weight\n1,2,5\n2,3,6", {}, "1-2 2-3"),
        ("start,end,role1,role2\n1,2,a,a\n2,3,a,b", {}, "1-2 2-3"),
        ("who,met,role1,role2\n1,2,a,b\n2,3,b,a", {}, "1-2 2-3"),
        ("id,partner,place\n7,5,bar\n3,9,gym", {}, "3-9 5-7"),
        ("id,infected by,age\n1,NA,30\n2,1,31\n3,,40", {}, "1-2 3"),
        ('"from" "to"\n"1" 1 2\n"2" 3 NA', {}, "1-2 3"),
        ('"from","to"\n"NA","a"\nNA,"b"', {}, "NA-a b"),
        ("from,to\na,b\nc,\n,", {"missing": ""}, "a-b c"),
        ("1 2\n3 -1", {"missing": -1}, "1-2 3"),
        ("1 2\n3 -1", {"missing": "none"}, "-1-3 1-2"),
        ("A 1 A 2\nA 2 B 1", {"columns": "i,i,j,j"}, "A/1-A/2 A/2-B/1"),
        ("a,b,c,d\nx/y,z,x,y/z", {"columns": {"source": ("a", "b"), "target": "c+d"}, "header": True},
         "x//y/z-x/y//z"),
        ("Name,Age,F1,F2\na,30,b,c\nb,31,c,", {"format": "adjlist", "columns": "Name,F1,F2"}, "a-b a-c b-c"),
        ("1 30 2 3\n2 31 3\n4 50", {"format": "adjlist", "columns": "i,_,j"}, "1-2 1-3 2-3 4"),
        ("a,b,NA\nb,c,NA", {"format": "adjlist", "missing": "NA"}, "a-b b-c"),
        ("2 3 1 x\n3 4 2 y", {"format": "adjlist", "columns": "j,j,i,_"}, "1-2 1-3 2-3 2-4"),
        ("a b\tpp\tc\td\ne", {"format": "sif"}, "a b-c a b-d e"),
        ("a b\nAnn 1 0\nBob 1 1", {"format": "twomode"}, "Ann-a Bob-a Bob-b"),
        ("1 0 1\n0 1 0", {"format": "twomode"}, "L0-R0 L0-R2 L1-R1"),
        ("from,b,c\na,1,0\nb,0,1", {"format": "matrix"}, "a-b b-c"),
        ("% sym unweighted\n% 1 4 4\n1 3", {}, "1-3 2 4"),
        ("% bip unweighted\n% 1 2 2\n1 2", {}, "L1-R2 L2 R1"),
        ("% sym dynamic\n1 2 +1 10\n2 1 -1 30\n2 3 +1 20\n3 4 -1 5\n3 4 +1 6", {}, "2-3 3-4 1"),
        ("% asym signed\n1 2 -1\n2 3 1", {}, "1-2 2-3"),
    ],
)  # fmt: skip
def test_tables(text, options, expected):
    assert drawn(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,age,sex,ward\n1,2,F,n\n2,3,M,n\n3,1,F,s", {}, "table of nodes.*--nodes"),
        ("ward,house,id\nn,1,1\nn,1,2\ns,2,3", {}, "table of nodes"),
        ("h1,m1,h2,m2\nA,1,A,2\nA,2,B,1", {}, r"columns='h1\+m1,h2\+m2'"),
        ("hh1,id1,hh2,id2\n7,1,7,2\n7,2,8,1", {}, r"columns='hh1\+id1,hh2\+id2'"),
        ("h1,m1,h2,m2,age1,age2\nA,1,A,2,5,6\nA,2,B,1,6,7", {}, r"columns='h1\+m1,h2\+m2'"),
        ("2024-03-01 1 2 5", {"columns": "t,i,j,d"}, "Line 1 .*no number"),
        ("t,a,b\n0,0,-1\n0,1,2\n5,2,-2", {}, "Line 2 .*missing='-1,-2'"),
        ("from,to\na,b\nc,", {}, "Line 3 .*missing=''"),
        ("p,q,r,who\n1,0,1,a\n0,1,1,b\n1,1,0,c\n0,0,1,d", {}, "twomode"),
        ("1 2 3", {"columns": "i,j,e"}, "not their time"),
        ("1 2 3", {"format": "adjlist", "columns": "i,j,w"}, "no weights"),
        ("a pp", {"format": "sif"}, "Line 1 .*no target"),
        ("% sym unweighted\n% 1 99999999999 1\n1 2", {}, "max_nodes"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', {}, "'b'.*not declared"),
        ('{"name": "x", "version": 2}', {}, "no known layout"),
        ('{"nodes": [\n{"id": 1', {}, "Line 2 .*JSON"),
        ("dl n=3\ndata:\n0 1 0\n1 0", {}, "fewer entries"),
        ("dl n=2\ndata:\n0 1\n1 0\n1", {}, "Line 5 has more entries"),
        ("dl n=2 format=edgelist1\ndata:\n1 3", {}, "Line 3 .*not declared"),
        ("dl n=2 format=blockmatrix\ndata:\n", {}, "edge list or a node list"),
    ],
)
def test_weak_evidence_and_faults_are_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("start,end,a,b\n10,30,1,2\n20,40,2,3", {}),
        ("from,to,t_start,t_end\n1,2,10,30\n2,3,20,40", {}),
        ("onset,terminus,tail,head\n10,30,1,2\n20,40,2,3", {}),
        ("a,b,time,end\n1,2,10,30\n2,3,20,40", {}),
        ("1 2 10 30\n2 3 20 40", {"columns": "i,j,t,e"}),
        ("1 2 10 20\n2 3 20 20", {"columns": "i,j,t,d"}),
        ("% sym dynamic\n1 2 +1 10\n2 3 +1 20\n2 1 -1 30\n2 3 -1 40", {"format": "contacts"}),
    ],
)
def test_contacts_that_last(text, options):
    assert spells(read(text, **options)) == [(1, 2, 10, 30), (2, 3, 20, 40)]


def test_a_time_of_day_goes_with_its_date():
    network = read("date,time,from,to\n2024-03-01,09:00,a,b\n2024-03-02,08:00,b,c")
    assert network._records.times.tolist() == ["2024-03-01 09:00", "2024-03-02 08:00"]


def test_an_infection_runs_from_the_infector():
    assert arcs(read("case,infector\na,\nb,a", directed=True), None) == {"a>b": 1}


def test_edges_of_weight_zero_are_counted():
    for n_rows in (3, 3000):
        network = read(
            "".join(f"{k} {k + 1} {('0.0', '0.5', '0.000000001')[k % 3]}\n" for k in range(n_rows))
        )
        assert network.n_edges == n_rows
        assert f"{n_rows // 3:,} listed edge" in " ".join(network.notes)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from("cdef")), min_size=1), st.booleans())
def test_crosstab_counts_the_rows(rows, margins):
    frame = pd.DataFrame(rows, columns=["source", "target"])
    network = lr.read_network(pd.crosstab(frame.source, frame.target, margins=margins), directed=True)
    assert set(network.labels) == {label for row in rows for label in row}
    assert arcs(network) == {f"{i}>{j}": rows.count((i, j)) for i, j in rows if i != j}


def test_crosstab_of_people_and_events():
    frame = pd.DataFrame({"person": [1, 2, 2], "event": [2, 2, 3], "place": ["x", "x", "y"]})
    network = lr.read_network(pd.crosstab(frame.person, frame.place))
    assert attribute(network, "mode") == {"1": 1, "2": 1, "x": 2, "y": 2}
    with pytest.raises(ValueError, match="twomode"):
        lr.read_network(pd.crosstab(frame.person, frame.event))
    network = lr.read_network(pd.crosstab(frame.person, frame.event), format="twomode")
    assert drawn(network) == "L1-R2 L2-R2 L2-R3"


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("layout", [nx.node_link_data, nx.adjacency_data, nx.cytoscape_data])
def test_the_json_that_networkx_writes(layout, kind):
    graph = kind()
    graph.add_nodes_from([("b", {"age": 3}), ("a", {"age": 4}), ("z", {"age": 5})])
    graph.add_edge("a", "b", weight=2.5)
    network = read(json.dumps(layout(graph), indent=1))
    assert attribute(network, "age") == {"b": 3, "a": 4, "z": 5}
    assert arcs(network) == arcs(lr.read_network(graph))


EDGE_FRAME = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})


@pytest.mark.parametrize(
    "text",
    [
        *(EDGE_FRAME.to_json(orient=orient) for orient in ("records", "columns", "split", "values", "table")),
        EDGE_FRAME.to_json(orient="records", lines=True),
        '{"a": ["b"], "b": ["c"]}',
        '{"a": {"b": {"weight": 2}}, "b": {"c": 1}, "c": {}}',
        '{"edges": [["a", "b"], ["b", "c"]]}',
        '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}],'
        ' "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}',
        '{"graph": {"nodes": {"a": {}, "b": {}, "c": {}},'
        ' "edges": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}}',
        '{"nodes": [{"id": 1, "label": "a"}, {"id": 2, "label": "b"}, {"id": 3, "label": "c"}],'
        ' "edges": [{"from": 1, "to": 2}, {"from": 2, "to": 3}]}',
        "dl n=3\nlabels:\na,b,c\ndata:\n0 1 0\n1 0 1 0 1 0",
        "DL N=3 FORMAT=FULLMATRIX\nLABELS EMBEDDED\nDATA:\na b c\na 0 1 0\nb 1 0 1\nc 0 1 0",
        "dl n=3 format=lowerhalf diagonal=absent\nlabels:\na b c\ndata:\n1\n0 1",
        "dl n=3 format=upperhalf\nlabels:\na b c\ndata:\n0 1 0\n0 1\n0",
        "dl n=3, format=edgelist1\nlabels embedded:\ndata:\na b 2\nB c",
        'dl n=3 format=nodelist1\nlabels:\n"a" "b" "c"\ndata:\n2 1 3',
        "dl n=3 format=nodelist1b\nlabels:\na b c\ndata:\n1 2\n1 3\n0",
        "dl nr=2, nc=1\nrow labels:\na c\ncolumn labels:\nb\ndata:\n1\n1",
        "dl nr=1 nc=2 format=edgelist2\nlabels embedded\ndata:\nb a\nb c",
        "dl n=3 nm=2\nlabels:\na b c\nmatrix labels:\nx y\ndata:\n0 1 0 0 0 1 0 0 0\n0 0 1 0 0 0 0 0 0",
    ],
)
def test_other_layouts_of_json_and_dl(text):
    assert drawn(read(text)) == "a-b b-c"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] "
            "edge [ source 1 target 2 directed 1 ] edge [ source 2 target 3 ] ]",
            {"1>2", "2>3", "3>2"},
        ),
        ("*Vertices 3 1\n*Arcs\n1 2\n*Edges\n1 3", {"1>2", "1>3", "3>1"}),
        (
            '<graphml><graph edgedefault="undirected"><node id="c"/><node id="g">'
            '<graph edgedefault="directed"><node id="a"/><node id="b"/>'
            '<edge source="a" target="b"/></graph></node>'
            '<edge source="b" target="c"/></graph></graphml>',
            {"a>b", "b>c", "c>b"},
        ),
    ],
)
def test_each_edge_has_the_direction_that_its_format_gives_it(text, expected):
    assert arcs(read(text), None).keys() == expected


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_skew_symmetric_matrices(form):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, form([[0, -2.0], [2.0, 0]]), symmetry="skew-symmetric")
    assert arcs(read(stream.getvalue().decode())) == {"1>2": -2, "2>1": 2}


def test_gexf_weights_that_change_in_time():
    network = read(
        '<gexf><graph mode="dynamic"><attributes class="edge" mode="dynamic">'
        '<attribute id="weight" title="Weight"/></attributes><nodes><node id="1"/><node id="2"/>'
        '<node id="3"/></nodes><edges><edge source="1" target="2"><attvalues>'
        '<attvalue for="weight" value="1" '
        'start="0" end="3"/><attvalue for="weight" value="5" start="3" end="4"/></attvalues></edge>'
        '<edge source="2" target="3" weight="7"><spells><spell end="1"/><spell start="2" end="3"/></spells>'
        "</edge></edges></graph></gexf>"
    )
    assert spells(network) == [(1, 2, 0, 3), (1, 2, 3, 4), (2, 3, 0, 1), (2, 3, 2, 3)]
    assert network._records.attributes["weight"].tolist() == ["1", "5", "7", "7"]
    assert network.arc_values("weight").tolist() == [2, 7, 2, 7]


@pytest.mark.parametrize("write", [None, nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_node_attributes_follow_their_nodes(write):
    graph = nx.Graph([(5, 2), (2, 9), (7, 8)])
    nx.set_node_attributes(graph, {5: 50, 2: 20, 9: 90, 7: 70}, "age")
    nx.set_node_attributes(graph, {5: "x", 2: "y", 8: "x"}, "ward")
    if write:
        write(graph, stream := io.BytesIO())
    network = lr.read_network(io.BytesIO(stream.getvalue()) if write else graph).largest_component()
    assert attribute(network, "age") == {5: 50, 2: 20, 9: 90}
    assert network.to_networkx().nodes[5]["ward"] == "x"
    assert attribute(network, "Ward") == {5: "x", 2: "y", 9: None}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("20 1 2 MED PAT\n40 2 3 PAT MED", "group"),
        ("source,target,source_role,target_role\n1,2,MED,PAT\n2,3,PAT,MED", "role"),
        ("*Vertices 3\n*Edges\n1 2\n*Partition job\n*Vertices 3\nMED\nPAT\nMED", "job"),
    ],
)
def test_node_attributes_within_a_list_of_links(text, name):
    assert attribute(read(text), name) == {1: "MED", 2: "PAT", 3: "MED"}


def test_values_that_change_are_no_node_attribute():
    assert not read("id1,id2,room1,room2\n1,2,a,b\n2,3,c,a").attributes


def test_the_hospital_has_its_published_roles(shared):
    network = lr.read_network(shared / "networks/formats/detailed_list_of_contacts_Hospital.dat_.gz")
    counts = pd.Series(network.node_attribute("group")).value_counts().to_dict()
    assert counts == {"PAT": 29, "NUR": 27, "MED": 11, "ADM": 8}


PEOPLE = pd.DataFrame({"id": [30, 10, 5, 20], "age": [3.5, 1.5, 0.5, 2.5]})


@pytest.mark.parametrize(
    "nodes",
    [
        PEOPLE,
        PEOPLE.set_index("id"),
        PEOPLE.set_index("id").rename_axis(None).age,
        PEOPLE.to_csv(),
        "People\n\n" + PEOPLE.iloc[:, ::-1].to_csv(sep=";", decimal=",", index=False),
    ],
)
def test_a_table_of_nodes(nodes):
    network = read("10 20 7\n20 30 8", nodes=io.StringIO(nodes) if isinstance(nodes, str) else nodes)
    assert network.labels == (5, 10, 20, 30)
    assert network.node_values("age").tolist() == [0.5, 1.5, 2.5, 3.5]
    assert arcs(network) == {"10>20": 7, "20>10": 7, "20>30": 8, "30>20": 8}


def test_row_numbers_are_not_taken_for_ids():
    people = pd.DataFrame({"pid": [2, 1, 0], "age": [5, 6, 7]})
    for nodes in (people, io.StringIO(people.to_csv())):
        assert attribute(read("0 1\n1 2", nodes=nodes), "age") == {0: 7, 1: 6, 2: 5}
    assert attribute(read("0 1\n1 2", nodes=people[["age"]]), "age") == {0: 5, 1: 6, 2: 7}


def test_a_plain_list_of_nodes():
    assert drawn(read("from,to\nMary Ann,b", nodes=io.StringIO("name\nc\nMary Ann\nb"))) == "Mary Ann-b c"


def test_frames_of_edges_with_labelled_axes_are_no_matrices():
    assert drawn(lr.read_network(pd.DataFrame({"from": [0], "to": [1]}, index=["e"]))) == "0-1"
    assert drawn(lr.read_network(EDGE_FRAME.rename_axis(index="edge", columns="field"))) == "a-b b-c"


def test_tables_of_nodes_without_a_header_or_with_two_columns_of_ids():
    assert attribute(read("1 2", nodes=io.StringIO("2 5B\n1 3A")), "column 2") == {1: "3A", 2: "5B"}
    network = read("A 1 B 1", columns="i,i,j,j", nodes=io.StringIO("house,member,age\nB,1,9\nA,1,8"))
    assert attribute(network, "age") == {"A/1": 8, "B/1": 9}
    assert attribute(network, "house") == {"A/1": "A", "B/1": "B"}


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("id,age\n7,8\n9,8", "No id .*node_id"),
        ("id,age\n1,8\n1,9", "Line 3 .*second time"),
        ("id,age\n1,8\n,9", "Line 3 has no id"),
        ("x,y\n1,2\n2,1", "Both 'x' and 'y'.*node_id"),
    ],
)
def test_faulty_tables_of_nodes(nodes, message):
    with pytest.raises(ValueError, match=message):
        read("1 2", nodes=io.StringIO(nodes))


@pytest.mark.parametrize(
    ("edges", "nodes"),
    [
        ("Source,Target\n0,1", "Id,Label,age\n2,Cy,9\n1,Bob,8\n0,Ann,7"),
        ("# source, target\n0,1", "# index, name, age\n0,Ann,7\n1,Bob,8\n2,Cy,9"),
    ],
)
def test_the_nodes_beside_the_edges_in_an_archive(edges, nodes):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("net/nodes.csv", nodes)
        archive.writestr("net/edges.csv", edges)
    network = lr.read_network(io.BytesIO(stream.getvalue()))
    assert drawn(network) == "Ann-Bob Cy"
    assert attribute(network, "age") == {"Ann": 7, "Bob": 8, "Cy": 9}


def test_numbers_by_attribute():
    network = read("a b\nb c", nodes=pd.DataFrame({"name": ["c", "a"], "grade": [2, 1], "sex": ["F", "M"]}))
    assert network.node_values("sex", {"F": 1, "M": 2}, default=0).tolist() == [2, 0, 1]
    assert network.node_values("grade", {"1": 5, 2: 6}, default=0).tolist() == [5, 0, 6]
    assert network.node_values("grade", lambda grade: grade / 2, default=9).tolist() == [0.5, 9, 1]
    assert network.node_values({"a": 1}, 3).tolist() == [1, 3, 3]
    with pytest.raises(ValueError, match="'b', whose 'sex' is missing"):
        network.node_values("sex", {"F": 1, "M": 2})
    with pytest.raises(ValueError, match="No node has 'f'"):
        network.node_values("sex", {"f": 1}, default=0)
    with pytest.raises(ValueError, match="it has 'grade', 'sex'"):
        network.node_attribute("age")


def test_any_saved_table():
    frame = read_table(io.StringIO("sep=;\nWard 5\n\n time ; node;share\n0;007;0,1\n1,5; 8 ; \n"))
    assert frame.index.tolist() == [5, 6]
    assert frame.fillna(-1).to_dict("list") == {"time": [0, 1.5], "node": ["007", "8"], "share": [0.1, -1]}


def test_the_manual_prints_the_rules():
    manual = " ".join((Path(__file__).parents[1] / "docs/formats.md").read_text(encoding="utf-8").split())
    for number, rule in enumerate(RULES, 1):
        assert f"{number}. {' '.join(inspect.getdoc(rule).split())}" in manual


PIECES = {
    '{"nodes":': [*'[]{},:1"', '"id"', '"links"', '"source"', '"a"', "null"],
    "dl n=2 ": [
        *"012 \n!x",
        "data:",
        "labels:",
        "labels embedded",
        "format=el1 ",
        "format=nl2 ",
        "nr=1 nc=2 ",
    ],
    "%%MatrixMarket ": [*"0123 \n\n.-e%", "array ", "symmetric", "2 2 1\n", "1 2\n"],
    "% sym dynamic\n": [*"12 \n%a", "1 2 1 5\n", "1 2 -1\n", "% 1 3 3\n"],
    "": [*"01,, \n\n", "start,", "end,", "a,", "b,", "id,", "age,", "case,", "infector", "-1", '"x"', "NA"],
}


@settings(max_examples=300)
@given(st.data())
def test_any_text_is_read_or_refused_cleanly(data):
    start = data.draw(st.sampled_from(list(PIECES)))
    text = start + "".join(data.draw(st.lists(st.sampled_from(PIECES[start]), max_size=25)))
    shape = None if start else data.draw(st.sampled_from([None, "adjlist", "sif", "twomode", "matrix"]))
    try:
        assert read(text, format=shape).n_nodes > 0
    except ValueError as error:
        assert str(error)[0].isupper() or str(error)[0] == "'"
        assert str(error).endswith((".", "?"))
