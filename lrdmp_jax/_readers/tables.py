"""Tell apart the three things that a grid of cells can be, and read it."""

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.adjacency_list import looks_like_lists, read_lists
from lrdmp_jax._readers.cells import NUMBER
from lrdmp_jax._readers.conventions import is_konect
from lrdmp_jax._readers.edge_list import read_edge_list
from lrdmp_jax._readers.grid import Grid, usual_width
from lrdmp_jax._readers.header import count_titles
from lrdmp_jax._readers.matrix import (
    WIDEST_EDGE_LIST,
    find_square,
    read_square,
)
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.vocabulary import named_pairs, stem


def read_grid(grid: Grid, options: Options) -> Records:
    """Read an edge list, an adjacency list or an adjacency matrix."""
    if not grid.head:
        raise ValueError("The network is empty: the file has no rows of data.")
    return _read(grid, options).noting(doubts=tuple(grid.doubts))


def _read(grid: Grid, options: Options) -> Records:
    if options.format == "adjlist":
        return read_lists(grid, options)
    listed = options.format in ("edgelist", "contacts") or options.columns is not None
    if listed or (is_konect(grid.comments) and options.format is None):
        return read_edge_list(grid, options)
    square = find_square(grid, options)
    if square is not None and (records := read_square(square, grid, options)) is not None:
        return records
    if options.format is None and not options.header and looks_like_lists(grid):
        doubt = f"Took each row for a node and its neighbours; if not, give {option('format', 'edgelist')}."
        return read_lists(grid, options).noting(doubts=(doubt,))
    if options.format == "matrix" or _resembles_matrix(grid):
        raise ValueError(_not_square(grid))
    records = read_edge_list(grid, options)
    if square is not None and square.row_labels is None and len(square.rows) > 2:
        doubt = (
            f"Took the square table for an edge list; if it is a matrix, give {option('format', 'matrix')}."
        )
        return records.noting(doubts=(doubt,))
    return records


def _resembles_matrix(grid: Grid) -> bool:
    """Numbers under the rows' own labels, or among which zeros abound, are no list of edges."""
    n_titles = count_titles(grid.head, grid.spaced)
    top, *rows = (row.cells[:50] for row in grid.head[n_titles : n_titles + 50])
    width = usual_width(grid.head)
    # `E1, E2, E3` are not the names of an edge's two ends.
    named = named_pairs(top) and len(set(map(stem, top[1:]))) > 1
    if len(rows) < 2 or width < 3 or named:
        return False
    words = [[cell for cell in cells if cell and not NUMBER.fullmatch(cell)] for cells in rows]
    shared = set(map(str.casefold, top)) & {word.casefold() for some in words for word in some}
    if len(shared) > max(len(rows) / 2, 1) and (not top[0] or len(shared) > 2):
        return sum(map(len, words)) < sum(map(len, rows)) / 2
    if max(map(len, words)) > 1:
        return False
    if width <= WIDEST_EDGE_LIST:
        return {cell for row in grid.head[1:] for cell in row.cells} == {"0", "1"}
    n_zeros = sum(not cell.strip("0.e+") for cells in rows for cell in cells)
    labelled = all(words) or not rows[0][0]
    few_seconds = len({cells[1] for cells in rows if len(cells) > 1}) <= 2
    return n_zeros > sum(map(len, rows)) / 3 and (labelled or few_seconds or width > 4 * WIDEST_EDGE_LIST)


def _not_square(grid: Grid) -> str:
    width = usual_width(grid.head)
    odd = next((row for row in grid.head[1:] if len(row.cells) != width), None)
    problem = (
        f"its {width} columns do not match its {sum(1 for _ in grid.rows())} rows, in number or in labels"
        if odd is None
        else f"{grid.unit.lower()} {odd.line} has {len(odd.cells)} cells where the others have {width}"
    )
    return (
        f"This is not a square adjacency matrix: {problem}. "
        f"Correct it or, if it lists edges, give {option('format', 'edgelist')}."
    )
