"""What people call the columns of an edge list."""

import re
import unicodedata
from itertools import permutations

_ENDS = (
    "source/target src/dst src/dest src/tgt src/trg source/destination source/dest from/to "
    "origin/destination origin/dest sender/receiver sender/recipient ego/alter tail/head start/end "
    "parent/child caller/callee follower/followee infector/infectee citing/cited left/right first/second "
    "caller/called quelle/ziel von/nach von/zu source/cible "
    "origen/destino origem/destino bron/doel van/naar"
)
_END_WORDS = [tuple(pair.split("/")) for pair in _ENDS.split()]
_END_MARKS = [("1", "2"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y"), ("0", "1"), ("one", "two")]
_NODE_WORDS = re.compile(
    "node|vertex|id|name|label|person|people|individual|participant|respondent|contact|friend|partner|user"
    "|actor|author|student|patient|case|member|employee|character|neighbou?r|who|whom|with|gene|protein"
    "|staff|nurse|doctor|teacher|pupil|host|animal|visitor|resident|subject|infected|exposed|met"
    "|nom|nombre|personne|persona|kontakt|knoten"
)
_ACQUAINTANCE = re.compile("friend|contact|neighbo|alter|partner|nomin|choice")
_PLACEHOLDER = re.compile(r"(v|x|c|f|col|column|field|var)?[ _]?\d+", re.I)
_WEIGHT = re.compile("w|wt|weights?|edge weight|gewicht|poids|peso")
_TIME = re.compile(
    r"t|ts|(contact |start |unix )?(time ?(stamp|step)?|date ?(time)?)( s| utc)?|day|zeit|datum"
)
_ROW_NUMBER = re.compile(r"|unnamed \d+|index|row|no|nr|id|edge|edge id|key")
_QUANTITY = re.compile(
    "count|duration|minutes|seconds|hours|frequency|strength|value|score|rating|type|notes?"
)


def words(name: str) -> list[str]:
    """Split `FromNodeId`, `node_1` or `Person A` into lower-case words."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def named_pairs(names: list[str]) -> list[tuple[int, int]]:
    """The pairs of columns named like an edge's two ends, `source` and `target` first."""
    parts = [words(name) for name in names[:64]]
    joined = list(map("".join, parts))
    pairs = [pair for pair in permutations(range(len(parts)), 2) if joined[pair[0]][:1].isalpha()]
    ranked = []
    for a, b in pairs:
        first, second = joined[a], joined[b]
        for rank, (one, other) in enumerate(_END_WORDS):
            affixed = first.startswith(one) or first.endswith(one)
            if affixed and first.replace(one, other, 1) == second:
                ranked.append((first != one, rank, a, b))
        if any(
            first.endswith(one) and first.removesuffix(one) + other == second for one, other in _END_MARKS
        ):
            ranked.append((len(first) > 1, len(_END_WORDS), a, b))
    return list(dict.fromkeys((a, b) for *_, a, b in sorted(ranked)))


def stem(name: str) -> str:
    """A name without the number or single letter that ends it."""
    parts = words(name)
    return "".join(parts[:-1] if parts and (parts[-1].isdigit() or len(parts[-1]) == 1) else parts)


def names_nodes(name: str) -> bool:
    """Whether this could head a column of nodes."""
    return any(_NODE_WORDS.fullmatch(word.removesuffix("s")) for word in words(name))


def names_acquaintances(name: str) -> bool:
    """Whether this is like `Friend 2`, a column of the people whom someone else names."""
    return bool(_ACQUAINTANCE.search(stem(name))) and name[-1].isdigit()


def are_placeholders(names: list[str]) -> bool:
    """Whether a program made the names up, as R does `V1, V2, V3`."""
    return len(names) > 2 and all(_PLACEHOLDER.fullmatch(name) for name in names)


def role_of(name: str) -> str | None:
    """What a column holds, if its name says that it is not nodes."""
    plain = " ".join(words(name))
    roles = {"weight": _WEIGHT, "time": _TIME, "row number": _ROW_NUMBER, "quantity": _QUANTITY}
    return next((role for role, pattern in roles.items() if pattern.fullmatch(plain)), None)
