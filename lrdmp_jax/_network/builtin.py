"""Small classic networks that can be asked for by name."""

import numpy as np

from lrdmp_jax._network.objects import from_networkx
from lrdmp_jax._network.records import Records

# W. W. Zachary, "An information flow model for conflict and fission in small groups", Journal of
# Anthropological Research 33, 452-473 (1977). Numbering and weights are those of networkx, which is
# too slow to import for the network that every first run uses.
_KARATE = {
    0: {1: 4, 2: 5, 3: 3, 4: 3, 5: 3, 6: 3, 7: 2, 8: 2,
        10: 2, 11: 3, 12: 1, 13: 3, 17: 2, 19: 2, 21: 2, 31: 2},
    1: {2: 6, 3: 3, 7: 4, 13: 5, 17: 1, 19: 2, 21: 2, 30: 2},
    2: {3: 3, 7: 4, 8: 5, 9: 1, 13: 3, 27: 2, 28: 2, 32: 2},
    3: {7: 3, 12: 3, 13: 3},
    4: {6: 2, 10: 3},
    5: {6: 5, 10: 3, 16: 3},
    6: {16: 3},
    8: {30: 3, 32: 3, 33: 4},
    9: {33: 2},
    13: {33: 3},
    14: {32: 3, 33: 2},
    15: {32: 3, 33: 4},
    18: {32: 1, 33: 2},
    19: {33: 1},
    20: {32: 3, 33: 1},
    22: {32: 2, 33: 3},
    23: {25: 5, 27: 4, 29: 3, 32: 5, 33: 4},
    24: {25: 2, 27: 3, 31: 2},
    25: {31: 7},
    26: {29: 4, 33: 2},
    27: {33: 4},
    28: {31: 2, 33: 2},
    29: {32: 4, 33: 2},
    30: {32: 3, 33: 3},
    31: {32: 4, 33: 4},
    32: {33: 5},
}  # fmt: skip
_WITH_MR_HI = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 16, 17, 19, 21)

_FROM_NETWORKX = {
    "les_miserables": ("les_miserables_graph", "co-appearances in Les Misérables (Knuth 1993)"),
    "florentine": (
        "florentine_families_graph",
        "marriages of Florentine families (Breiger and Pattison 1986)",
    ),
    "southern_women": (
        "davis_southern_women_graph",
        "women and the events they attended (Davis et al. 1941)",
    ),
}

BUILTIN_NAMES = ("karate", *_FROM_NETWORKX)


def builtin(name: str) -> Records:
    """Return the links of one of `BUILTIN_NAMES`."""
    if name == "karate":
        tails, heads, weights = np.array([(i, *tie) for i, ties in _KARATE.items() for tie in ties.items()]).T
        club = np.array(["Mr. Hi" if node in _WITH_MR_HI else "Officer" for node in range(34)], object)
        records = Records(
            tuple(range(34)), tails, heads, False, {"weight": weights}, node_attributes={"club": club}
        )
        return records.noting("Built in: Zachary's karate club (Zachary 1977).")
    import networkx

    generator, description = _FROM_NETWORKX[name]
    return from_networkx(getattr(networkx, generator)()).noting(f"Built in: {description}.")
