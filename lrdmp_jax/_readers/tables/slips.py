"""Find node labels that are missing, or that look like slips of the hand."""

import re
import unicodedata
from collections.abc import Callable

from lrdmp_jax._readers.cells.text import INTEGER, MISSING, SPREADSHEET_ERROR, is_quantity, is_whole, shorten
from lrdmp_jax._readers.labels import Numbered
from lrdmp_jax._readers.options import option

_MOST_COMPARED = 200_000


def check_labels(nodes: Numbered, place: Callable[[int], str]) -> list[str]:
    """Refuse a label that is missing, and return doubts about those that look like slips."""
    if not nodes.labels or not isinstance(nodes.labels[0], str):
        return []
    labels = list(map(str, nodes.labels))

    def where(label: str) -> str:
        return place(nodes.first_row(labels.index(label)))

    if "" in labels:
        raise ValueError(
            f"{where('')} lacks one of its two nodes: complete or remove it. If other columns hold the "
            "nodes, give columns (--columns); if an empty cell means no contact, missing='' (--missing '')."
        )
    joined = "\0".join(["", *labels, ""])
    if failed := re.search(f"\0({SPREADSHEET_ERROR})\0", joined):
        raise ValueError(f"{where(failed[1])} has the spreadsheet error {failed[1]} for a node: correct it.")
    if rounded := re.search(r"\0(\d[.,]\d+E\+(?:1[1-9]|[2-9]\d))\0", joined):
        raise ValueError(
            f"{where(rounded[1])} has the node {rounded[1]}, a long id that a spreadsheet has rounded: "
            "export it again with the column formatted as text."
        )
    if len(labels) > _MOST_COMPARED and not any(map(INTEGER.fullmatch, labels[:100])):
        return []
    return [*_strays(labels, where), *_lookalikes(labels, where), *_lists(labels, where)]


def _strays(labels: list[str], where: Callable[[str], str]) -> list[str]:
    """Find a word among numbers, a number among words, or a mark for a missing value."""
    odd = [label for label in labels if not (label.isdigit() and label.isascii()) and not is_whole(label)]
    if odd and (len(odd) <= len(labels) / 3 or all(map(is_quantity, odd))):
        return [f"{where(odd[0])} has the node {shorten(odd[0])!r}, no integer, so all labels are text."]
    for label in filter(MISSING.fullmatch, odd):
        return [f"{where(label)} has {label!r}, read as a node; for a gap, give {option('missing', label)}."]
    numbers = list(filter(is_quantity, labels))
    if numbers and len(numbers) <= len(labels) / 3 and not numbers[0].startswith("0"):
        return [f"{where(numbers[0])} has {numbers[0]!r} among names, and it is read as a node."]
    return []


def _lookalikes(labels: list[str], where: Callable[[str], str]) -> list[str]:
    seen: dict[str, str] = {}
    for label in labels:
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().replace("’", "'").split())
        key = key.strip(".,;'\"“”")
        if (earlier := seen.setdefault(key.lstrip("0") if key.isdigit() else key, label)) != label:
            return [f"{where(label)} has {label!r}, which is like {earlier!r}; such pairs stay two nodes."]
    return []


def _lists(labels: list[str], where: Callable[[str], str]) -> list[str]:
    known = set(labels)
    for label in filter(re.compile("[,;|\n\t]").search, labels):
        if any(part.strip() in known for part in re.split("[,;|\n\t]", label)):
            return [f"{where(label)} has {shorten(label)!r}, which is read as one node and not as a list."]
    return []
