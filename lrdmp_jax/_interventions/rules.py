"""The rules of thumb that people choose by. Every search starts from them too, and so never does worse."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import jraph
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._interventions.budget import Budget, Positions, Scores
from lrdmp_jax._models import Model
from lrdmp_jax._models.rates import stored_values

# A rule scores every item, given which are chosen already (1) and which are not (0).
Rule: TypeAlias = Callable[[Scores], Scores]

# The chance of transmission with which degree discount was published.
_USUAL_CHANCE = 0.01


def choices_by(rules: Iterable[Rule], budget: Budget) -> list[Positions]:
    """The distinct choices that the rules make, by score and by score for the money."""
    choices = [_follow(rule, prices, budget) for rule in rules for prices in budget.prices]
    return list({frozenset(chosen.tolist()): chosen for chosen in choices}.values())


def _follow(rule: Rule, prices: Scores, budget: Budget) -> Positions:
    chosen: list[int] = []
    taken = np.zeros(len(prices))
    while (items := budget.affordable(chosen)).size:
        chosen.append(int(items[np.argmax((rule(taken) / prices)[items])]))
        taken[chosen[-1]] = 1
    return np.array(chosen)


def outbreak_rules(graph: jraph.GraphsTuple, model: Model, p0: Scores) -> list[Rule]:
    """The rules for seeds, and for nodes that shield the others from the start `p0`."""
    rules = _NodeRules(graph)
    discounts = [rules.degree_discount(chance) for chance in (_USUAL_CHANCE, _transmissibility(model))]
    return [rules.degree, rules.remaining_degree, *discounts, rules.neighbours_of(p0 > p0.min())]


def threshold_rules(graph: jraph.GraphsTuple) -> list[Rule]:
    """The rules for nodes whose removal raises the threshold."""
    rules = _NodeRules(graph)
    return [rules.degree, rules.remaining_degree, rules.degree_discount(_USUAL_CHANCE), rules.x_degree]


def _transmissibility(model: Model) -> float:
    """Roughly, the chance that a node infects a neighbour before it recovers."""
    exits = [move.name for move in model.spontaneous if move.source == model.infectious[0]]
    stored = [stored_values(model.rates[name]) for name in ["beta", *exits]]
    if any(values is None or not np.size(values) for values in stored):
        return _USUAL_CHANCE
    means = [float(np.mean(np.asarray(values))) for values in stored]
    return means[0] / (sum(means) or 1)


class _NodeRules:
    """Rules that score nodes."""

    def __init__(self, graph: jraph.GraphsTuple) -> None:
        senders, receivers = np.asarray(graph.senders), np.asarray(graph.receivers)
        n_nodes, _ = graph_size(graph)
        # The arcs of padding are self-loops, and count for nothing.
        self._adjacency = csr_array((1.0 * (senders != receivers), (senders, receivers)), (n_nodes, n_nodes))
        self._degrees = self._adjacency.sum(1)

    def degree(self, taken: Scores) -> Scores:
        return self._degrees

    def remaining_degree(self, taken: Scores) -> Scores:
        return self._adjacency @ (1 - taken)

    def x_degree(self, taken: Scores) -> Scores:
        """Torres, Chan, Tong and Eliassi-Rad (2021), on what is left of the network."""
        excess = (1 - taken) * (self.remaining_degree(taken) - 1)
        return (self._adjacency @ excess) ** 2 - self._adjacency @ excess**2

    def degree_discount(self, transmissibility: float) -> Rule:
        """Chen, Wang and Yang (2009): a node counts for less once its neighbours are chosen."""

        def rule(taken: Scores) -> Scores:
            near = self._adjacency @ taken
            return self._degrees - 2 * near - (self._degrees - near) * near * transmissibility

        return rule

    def neighbours_of(self, sources: Bool[np.ndarray, " nodes"]) -> Rule:
        """The sources' neighbours before all others, and each group by degree."""
        scores = self._degrees + (self._degrees.max() + 1) * (self._adjacency @ sources > 0)
        return lambda taken: scores


def edge_rules(edges: Int[np.ndarray, "edges 2"]) -> list[Rule]:
    """The product of the ends' degrees: in the whole network, and in what is left of it."""

    def product(taken: Float[np.ndarray, " edges"]) -> Scores:
        return np.bincount(edges.ravel(), np.repeat(1 - taken, 2))[edges].prod(1)

    whole = product(np.zeros(len(edges)))
    return [lambda taken: whole, product]
