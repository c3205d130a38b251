"""UCINET's DL: full and half matrices, edge lists and node lists, of one mode or two."""

import math
import re
from collections.abc import Iterator

from lrdmp_jax._network.records import Records
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers.formats.declared import Declared
from lrdmp_jax._readers.options import Job

_SETTING = re.compile(r"\b(?:(n[rcm]?)(?:\s*=\s*|[ \t]+)(\d{1,18})|(format|diagonal)[\s=]+(\w+))\b", re.I)
_LABELS = re.compile(r"\b(?:(row|col|matrix|level)\w*\s+)?labels\s*(embedded\s*:?|:)", re.I)
_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_LAYOUT = re.compile(r"(fullmatrix|upperhalf|lowerhalf|edgelist|nodelist|fm|uh|lh|el|nl)(1b|1|2|)")

_Rows = list[tuple[int, list[str]]]


def read_dl(data: bytes, job: Job) -> Records:
    """Read the first matrix of the file."""
    head, *body = re.split(r"(?i)\bdata\s*:", data.decode(), maxsplit=1)
    settings = {(a or c).lower(): (b or d).lower() for a, b, c, d in _SETTING.findall(head)}
    layout = _LAYOUT.fullmatch(settings.get("format", "fullmatrix"))
    if not body or not layout or not ("n" in settings or {"nr", "nc"} <= settings.keys()):
        raise ValueError(
            "A DL file needs `n=` (or `nr=` and `nc=`), `data:`, and as its format a full or half matrix, "
            "an edge list or a node list: correct it."
        )
    sizes = [int(settings.get(key, settings.get("n", 0))) for key in ("nr", "nc")]
    job.check_nodes(max(sizes))
    _, *parts = _LABELS.split(_SETTING.sub("", head))
    names: list[list[str]] = [[], []]
    embedded = [False, False]
    for owner, mark, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        for side in {"": (0, 1), "row": (0,), "col": (1,)}.get((owner or "").lower(), ()):
            names[side] = _words(text) or names[side]
            embedded[side] |= mark != ":"
    lines = enumerate(body[0].split("\n"), head.count("\n") + 1)
    rows = [(line, words) for line, text in lines if (words := _words(text))]
    network = Declared("UCINET DL", job)
    network.tell_of_others(n_matrices := int(settings.get("nm", 1)))
    if layout[1][0] in "en":
        links = list(_listed(rows, layout[1][0] + layout[2]))
    else:
        links = list(
            _matrix(
                rows, layout[1][0], sizes, names, embedded, settings.get("diagonal") == "absent", n_matrices
            )
        )
        embedded = [False, False]
    two_mode = layout[2] == "2" or ("n" not in settings and (sizes[0] != sizes[1] or names[0] != names[1]))
    names = names if two_mode else [names[0] or names[1]] * 2
    prefixes = ("L", "R") if two_mode else ("", "")
    # UCINET takes no notice of case, and numbers embedded labels as it meets them.
    numbers = [{name.casefold(): k for k, name in enumerate(side, 1)} for side in names]
    for line, *ends, weight in links:
        for side, word in enumerate(ends):
            if embedded[side]:
                known = numbers[side * two_mode]
                if word.casefold() not in known:
                    names[side].append(word)
                ends[side] = str(known.setdefault(word.casefold(), len(known) + 1))
        if not math.isfinite(value := as_number(weight)):
            raise ValueError(f"Line {line} has {weight!r} where a number is needed: correct it.")
        if value:
            directed = not two_mode and layout[1][0] not in "ul"
            network.add_edge(line, prefixes[0] + ends[0], prefixes[1] + ends[1], directed, {"weight": value})
    for side in range(1 + two_mode):
        if len(names[side]) > sizes[side]:
            raise ValueError(
                f"The file has {len(names[side]):,} labels for {sizes[side]:,} nodes: correct the count."
            )
        for k, name in enumerate(names[side] + [""] * (sizes[side] - len(names[side])), 1):
            fields = {"label": name or f"{prefixes[side]}{k}"} if names[side] else {}
            network.add_node(
                1, f"{prefixes[side]}{k}", fields | ({"mode": str(side + 1)} if two_mode else {})
            )
    return network.records()


def _words(text: str) -> list[str]:
    return [quoted + bare for quoted, bare in _WORD.findall(text)]


def _listed(rows: _Rows, layout: str) -> Iterator[tuple[int, str, str, str]]:
    for k, (line, words) in enumerate(rows, 1):
        if words[0] in ("!", "|"):  # The next matrix begins.
            return
        if layout[0] == "n":
            # In nodelist1b, a row begins with the number of its neighbours, and its place tells the node.
            yield from ((line, str(k) if layout == "n1b" else words[0], other, "1") for other in words[1:])
        elif len(words) == 1:
            yield line, words[0], words[0], "0"
        else:
            yield line, words[0], words[1], [*words, "1"][2]


def _matrix(
    rows: _Rows,
    part: str,
    sizes: list[int],
    names: list[list[str]],
    embedded: list[bool],
    no_diagonal: bool,
    n_matrices: int,
) -> Iterator[tuple[int, str, str, str]]:
    """Go through a full (`f`), upper (`u`) or lower (`l`) matrix, and note the labels embedded in it."""
    words = ((line, word) for line, row in rows for word in row)
    try:
        names[1] = [next(words)[1] for _ in range(sizes[1])] if embedded[1] else names[1]
        names[0] = [] if embedded[0] else names[0]
        for i in range(1, sizes[0] + 1):
            names[0] += [next(words)[1]] if embedded[0] else []
            for j in range(i if part == "u" else 1, (i if part == "l" else sizes[1]) + 1):
                if i != j or not no_diagonal:
                    line, word = next(words)
                    yield line, str(i), str(j), word
    except StopIteration:
        raise ValueError("The matrix has fewer entries than its size needs: is the file cut short?") from None
    for line, _ in words if n_matrices == 1 else ():
        raise ValueError(f"Line {line} has more entries than the matrix's size allows: correct it.")
