"""Graph formats, workbooks, archives, limits and data in memory."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")

EDGES = b"1 2\n2 3\n"


def read(content, **options):
    return lr.read_network(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def arcs(network, attribute="weight"):
    """The value of each arc that has one, by its labels."""
    triples = zip(network.senders, network.receivers, network.arc_values(attribute), strict=True)
    return {(network.labels[i], network.labels[j]): value for i, j, value in triples if value}


def both_ways(values):
    return values | {(j, i): value for (i, j), value in values.items()}


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:bz2") as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return stream.getvalue()


def workbook(sheets, number_format="General"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = number_format
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_every_published_file_has_its_counts_whatever_its_name(shared):
    with open(shared / "networks" / "SOURCES.tsv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    networks = {row["file"]: read((shared / "networks" / row["file"]).read_bytes()) for row in rows}
    assert len(rows) == 76
    assert {name: (network.n_nodes, network.n_edges) for name, network in networks.items()} == {
        row["file"]: (int(row["nodes"]), int(row["edges"])) for row in rows
    }


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_what_networkx_writes(write, kind):
    weights = {("Zoë", "Mary Ann"): 2.5, ("Mary Ann", "R&D"): 1.0, ("R&D", "007"): 3.0}
    graph = kind()
    graph.add_weighted_edges_from((*edge, weight) for edge, weight in weights.items())
    graph.add_node("alone")
    stream = io.BytesIO()
    write(graph, stream)
    network = read(stream.getvalue())
    assert network.labels == tuple(graph)
    assert arcs(network) == (weights if graph.is_directed() else both_ways(weights))


@pytest.mark.parametrize("kind", ["gml", "graphml", "pajek", "ncol"])
def test_what_igraph_writes(kind, tmp_path):
    graph = igraph.Graph([(0, 1), (1, 2)], vertex_attrs={"name": list("abc")}, edge_attrs={"weight": [2, 3]})
    graph.write(str(tmp_path / "file"), format=kind)
    for source in (graph, tmp_path / "file"):
        assert lr.read_network(source).arc_values("weight").tolist() == [2, 3, 2, 3]


def test_networkx_edge_and_adjacency_lists():
    graph = nx.karate_club_graph()
    expected = both_ways(nx.get_edge_attributes(graph, "weight"))
    assert arcs(read("\n".join(nx.generate_edgelist(graph)))) == expected
    for graph in (nx.karate_club_graph(), nx.gnm_random_graph(1500, 2000, seed=0)):
        assert nx.utils.edges_equal(
            read("\n".join(nx.generate_adjlist(graph))).to_networkx().edges, graph.edges
        )


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
def test_what_scipy_writes(dense, symmetric):
    matrix = np.array([[0, 2, 0, 0], [0, 0, 3, 0], [5, 0, 0, 0], [0, 0, 0, 0]], float)
    matrix = matrix + matrix.T * symmetric
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, matrix if dense else scipy.sparse.coo_array(matrix))
    network = read(stream.getvalue())
    assert network.labels == (1, 2, 3, 4)
    assert arcs(network) == {(i + 1, j + 1): matrix[i, j] for i, j in np.argwhere(matrix)}


@pytest.mark.parametrize("size", [6, 1010])
def test_what_numpy_writes(size):
    matrix = np.roll(np.eye(size, dtype=int), 1, axis=1)
    stream = io.BytesIO()
    np.savetxt(stream, matrix, fmt="%d" if size > 6 else "%.18e")
    assert arcs(read(stream.getvalue())) == {(k, (k + 1) % size): 1 for k in range(size)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "*Vertices 4\n*Edgeslist\n1 2 3\n*Arcs :2\n3 4 2 c Blue",
            both_ways({(1, 2): 1, (1, 3): 1}) | {(3, 4): 2},
        ),
        ("*Vertices 2\n*Matrix\n0 2\n0 0", {(1, 2): 2}),
        ("*Vertices 3 1\n*Matrix\n0 2", both_ways({(1, 3): 2})),
        (
            '*Partition p\n*Vertices 2\n1\n1\n*Network n\n*Vertices 2\n2 "b, c"\n*Arcs\n1 2',
            {("1", "b, c"): 1},
        ),
        ("graph [ directed 1 edge [ source 2 target 1 value 4 ] node [ id 1 ] node [ id 2 ] ]", {(2, 1): 4}),
        ("%MatrixMarket matrix coordinate real general\n% 3 3 2\n1 1 2\n1 2 7", {(1, 2): 7}),
        (
            '<graphml><key id="w" attr.name="weight" for="edge"><default>2</default></key>'
            '<graph edgedefault="directed"><node id="a"/><node id="b"/><node id="c"/>'
            '<edge source="a" target="b"/><edge source="b" target="c" directed="false"/></graph></graphml>',
            {("a", "b"): 2, ("b", "c"): 2, ("c", "b"): 2},
        ),
    ],
)
def test_corners_of_the_formats(text, expected):
    assert arcs(read(text)) == expected


def test_repeated_names_do_not_merge_nodes():
    with pytest.warns(lr.NetworkWarning, match="names repeat"):
        assert read('graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] ]').labels == (1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", "Line 3 .*not declared"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", "Line 3 .*second time"),
        ("graph [\nnode [ id 1 ]", "Line 1 .*never closed"),
        ("<graphml>\n<graph>\n<node id='a'>", "Line 3 .*not valid XML"),
        ("<graphml><graph>\n<hyperedge/></graph></graphml>", "Line 2 .*hyperedge"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml><graph><node id="&a;"/></graph></graphml>', "entities"),
        ("<!DOCTYPE html><html></html>", "<html>"),
        ("*Vertices 2\n*Edges\n1 3", "Line 3 .*from 1 to 2"),
        ("*Vertices 1000000000\n*Edges\n1 2", "max_nodes"),
        ("%%MatrixMarket matrix coordinate pattern general\n1000000000 1000000000 1\n1 2", "max_nodes"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2", "declares 2 entries"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n0 2", "Line 3 .*outside"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2", "square"),
        (gzip.compress(EDGES * 50, mtime=0)[:-12], "cut short"),
        (zipped({"a.csv": EDGES})[:-30], "cut short"),
        (zipped({"README": EDGES}), "no file"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "Excel"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[-20:],
)
def test_faulty_files_are_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"x/net.txt": data, "x/README.txt": b"a b", "__MACOSX/x/._net.txt": b"a b"}),
    "konect": lambda data: tarred({"x/README.x": b"a b", "x/meta.x": b"a b", "../out.x": data}),
    "gzip in zip": lambda data: zipped({"net.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_containers_are_read_in_memory_within_the_limit(packer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "packed").write_bytes(PACKERS[packer](EDGES * 20_000))
    assert lr.read_network("packed").edges.tolist() == [[0, 1], [1, 2]]
    assert [path.name for path in tmp_path.iterdir()] == ["packed"]
    with pytest.raises(lr.MemoryLimitError, match="max_bytes"):
        lr.read_network("packed", max_bytes=100_000)


def test_a_member_of_an_archive_is_named_by_path(tmp_path):
    (tmp_path / "days.zip").write_bytes(zipped({"d/one.csv": EDGES, "d/two.csv": b"5 6"}))
    with pytest.raises(ValueError, match=r"several files.*one\.csv"):
        lr.read_network(tmp_path / "days.zip")
    assert lr.read_network(tmp_path / "days.zip" / "two.csv").labels == (5, 6)


def test_a_file_of_several_megabytes(tmp_path):
    (tmp_path / "path.txt").write_text("".join(f"{k} {k + 1}\n" for k in range(400_000)))
    np.testing.assert_array_equal(
        lr.read_network(tmp_path / "path.txt").edges.T, [range(400_000), range(1, 400_001)]
    )


def test_a_missing_file_names_the_built_in_networks():
    with pytest.raises(FileNotFoundError, match="karate"):
        lr.read_network("karat")


def test_workbooks():
    people = [["Name", "Age"], ["Ann", 30], ["Bob", 31], ["Cy", 32], ["Dan", 33]]
    contacts = [[None, "Ward 5"], [], [None, "From", "To", "Weight"], [None, " Ann", "NA", 1.5]]
    data = workbook({"People": people, "Data": contacts, "Other": [[1, 2.0]]})
    with pytest.warns(lr.NetworkWarning, match="sheet 'Data' and not 'People'"):
        assert arcs(read(data)) == both_ways({("Ann", "NA"): 1.5})
    assert read(data, sheet="other").labels == (1, 2)
    assert read(workbook({"S": [[7, "x"], [8, "x"]]}, "000")).labels == ("007", "x", "008")
    assert read(workbook({"S": [["from;to"], ["a;b"]]})).labels == ("a", "b")
    with pytest.raises(ValueError, match="Row 3 lacks"):
        read(workbook({"S": [["from", "to"], ["a", "b"], [None, "c"]]}))
    with pytest.raises(ValueError, match="Did you mean 'Data'"):
        read(data, sheet="Dta")
    with pytest.raises(ValueError, match="max_bytes"):
        read(data, max_bytes=len(data) + 1)


MATRIX = np.array([[0, 2, 0], [2, 0, 3], [0, 3, 0]])
ROWS = [(0, 1, 2), (1, 2, 3)]


@pytest.mark.parametrize(
    "source",
    [
        MATRIX,
        MATRIX.tolist(),
        np.triu(MATRIX),
        scipy.sparse.csr_array(MATRIX),
        scipy.sparse.lil_matrix(MATRIX),
        pd.DataFrame(MATRIX),
        ROWS,
        np.array(ROWS, float),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS, columns=["u", "v", "Weight"]).iloc[:, ::-1],
        pd.DataFrame(ROWS, columns=["from", "to", "weight"]).convert_dtypes(),
        pd.DataFrame(ROWS, columns=["from", "to", "weight"]).set_index(["from", "to"]),
        pd.DataFrame(ROWS, columns=["from", "to", "weight"]).astype({"from": "category", "to": str}),
        [(i, j, {"weight": weight}) for i, j, weight in ROWS],
    ],
)
def test_data_in_memory(source):
    network = lr.read_network(source)
    assert network.labels == (0, 1, 2)
    assert arcs(network) == both_ways({(0, 1): 2, (1, 2): 3})


def test_a_labelled_frame_is_aligned_by_label():
    frame = pd.DataFrame(np.triu(MATRIX), list("abc"), list("abc"))[list("cab")]
    assert arcs(lr.read_network(frame, directed=True)) == {("a", "b"): 2, ("b", "c"): 3}


def test_an_array_with_an_edge_in_each_column():
    assert lr.read_network(np.array([range(6), range(1, 7)])).edges.tolist() == [[k, k + 1] for k in range(6)]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame({"from": ["a", None], "to": ["b", "c"]}), "Position 1 lacks"),
        (pd.DataFrame({"from": [1, np.nan], "to": [2, 3]}), "Position 1 lacks"),
        (pd.DataFrame({"from": [], "to": []}), "empty"),
        (np.ones((6, 7)), "square"),
        (scipy.sparse.csr_array((2, 3)), "square"),
        (scipy.sparse.coo_array((10**9, 10**9)), "max_nodes"),
        (np.array([[0, np.nan], [1, 0]]), r"\[0, 1\] .* nan"),
        (np.arange(4), "shape"),
        ([(1, 2), (3,)], "Position 1"),
        (nx.Graph(), "empty"),
        ({1: [2]}, "networkx.Graph"),
        (3, "type int"),
    ],
)
def test_faulty_data_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        lr.read_network(source)
