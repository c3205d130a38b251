"""What people call the columns of an edge list."""

import re
import unicodedata

_ENDS = (
    "source/target src/dst src/dest src/tgt src/trg source/destination source/dest from/to "
    "origin/destination origin/dest sender/receiver sender/recipient ego/alter tail/head start/end "
    "parent/child caller/callee follower/followee infector/infectee citing/cited left/right first/second "
    "caller/called quelle/ziel von/nach von/zu source/cible origen/destino origem/destino bron/doel "
    "van/naar start/stop start/finish begin/end onset/terminus"
)
_END_WORDS = [pair.split("/") for pair in _ENDS.split()]
_END_MARKS = [pair.split("/") for pair in ("1/2", "a/b", "i/j", "u/v", "x/y", "0/1", "one/two")]
_NODE_WORDS = re.compile(
    "node|vertex|id|name|label|person|people|individual|participant|respondent|contact|friend|partner|user"
    "|actor|author|student|patient|case|member|employee|character|neighbou?r|who|whom|with|gene|protein"
    "|staff|nurse|doctor|teacher|pupil|host|animal|visitor|resident|subject|infected|exposed|met"
    "|classmate|colleague|nom|nombre|personne|persona|kontakt|knoten"
)
_MEANINGS = {
    "weight": "w|wt|weights?|edge weight|gewicht|poids|peso",
    "time": r"t|ts|(contact |start |unix )?(time ?(stamp|step)?|date ?(time)?)( s| utc)?|day|zeit|datum",
    "row number": r"|unnamed \d+|index|row|no|nr|id|edge|edge id|key",
    "quantity": "count|duration|minutes|seconds|hours|frequency|strength|value|score|rating|type|notes?",
    "trait": "age( group)?|sex|gender|height",
}
# These are matched against a name's words, joined by spaces.
INFECTOR = re.compile(r"(infector|infected by|source case|parent)( id)?")
KEY = re.compile(r"\b(id|name|node|label|person|participant)$")
START = re.compile(r"\b(t?start|begin|onset)")
END = re.compile(r"(end|stop|finish)( time| date)?")
GROUP = re.compile(r"\b(h|hh|hhid|house|household|family|class|school|village|site|group)\b")
ACQUAINTANCE = re.compile(r"(friend|contact|neighbo|alter|partner|nomin|choice).*\d$")
PLACEHOLDER = re.compile(r"((v|x|c|f|col|column|field|var) )?\d+")


def words(name: str) -> list[str]:
    """Split `FromNodeId`, `node_1` or `Person A` into lower-case words."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def plain(name: str) -> str:
    """A name's words, joined by spaces."""
    return " ".join(words(name))


def named_pairs(names: list[str]) -> list[tuple[int, int]]:
    """The pairs of columns named like an edge's two ends, `source` and `target` first."""
    joined = ["".join(words(name)) for name in names[:64]]
    ranked = []
    for a, first in enumerate(joined):
        partners = [
            (first != one, rank, first.replace(one, other, 1))
            for rank, (one, other) in enumerate(_END_WORDS)
            if first.startswith(one) or first.endswith(one)
        ]
        marked = [first.removesuffix(one) + other for one, other in _END_MARKS if first.endswith(one)]
        partners += [(len(first) > 1, len(_END_WORDS), second) for second in marked if first[0].isalpha()]
        ranked += [(*rank, a, joined.index(second)) for *rank, second in partners if second in joined]
    return list(dict.fromkeys((a, b) for *_, a, b in sorted(ranked)))


def stem(name: str) -> str:
    """A name without the number or single letter that ends it."""
    parts = words(name)
    return "".join(parts[:-1] if parts and (parts[-1].isdigit() or len(parts[-1]) == 1) else parts)


def shared_name(first: str, second: str) -> str:
    """What two columns both hold: `age` for `source_age, target_age`, and `S` for `Si, Sj`."""
    return "_".join(word for word in words(first) if word in words(second)) or first[:-1] or "group"


def names_nodes(name: str) -> bool:
    """Whether this could head a column of nodes."""
    found = any(_NODE_WORDS.fullmatch(word.removesuffix("s")) for word in words(name))
    return found or bool(INFECTOR.fullmatch(plain(name)))


def meaning(name: str) -> str | None:
    """What a column holds, if its name says that it is not nodes."""
    return next((kind for kind, pattern in _MEANINGS.items() if re.fullmatch(pattern, plain(name))), None)
