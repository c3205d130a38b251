"""The options of the optimisers: what may be chosen, at what price, and what counts as an outbreak's size."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from lrdmp_jax._cli.groups import check_positive, listed, panel
from lrdmp_jax._cli.reading import labels_named
from lrdmp_jax._network import Network

choice_option = panel("Choice")
_USUAL_COUNT = 5


@dataclass
class _Amount:
    k: Annotated[
        int | None,
        choice_option("--k", "-k", metavar="N", help="How many to choose.", show_default=str(_USUAL_COUNT)),
    ] = None
    budget: Annotated[
        float | None, choice_option(metavar="AMOUNT", help="In place of -k, the most that they may cost.")
    ] = None
    costs: Annotated[
        str | None, choice_option(metavar="ATTRIBUTE", help="Take the costs from this attribute or column.")
    ] = None

    def _amount(self, has_prices: bool) -> dict[str, Any]:
        check_positive("--budget", self.budget)
        if self.budget is not None and self.k is not None:
            raise ValueError("Give either -k or --budget, not both.")
        if self.budget is not None:
            return {"budget": self.budget}
        if has_prices or self.costs is not None:
            raise ValueError("Costs need a budget: give --budget in place of -k.")
        return {"k": _USUAL_COUNT if self.k is None else self.k}


@dataclass
class NodeChoice(_Amount):
    """Which nodes may be chosen, and how many."""

    cost: Annotated[
        list[str] | None,
        choice_option(metavar="LABEL=AMOUNT", help="One node's cost. Repeat for more.", show_default="1"),
    ] = None
    candidate: Annotated[
        list[str] | None,
        choice_option(
            metavar="LABEL", help="A node that may be chosen. Repeat for more.", show_default="all"
        ),
    ] = None

    def options(self, network: Network) -> dict[str, Any]:
        """The optimiser's arguments, by position, as a compiled graph needs them."""
        options = self._amount(bool(self.cost))
        if self.candidate:
            options["candidates"] = _positions(network, self.candidate)
        if self.budget is not None:
            options["costs"] = costs = network.node_values(
                self.costs or {}, default=None if self.costs else 1
            )
            for names, price in _prices(self.cost):
                costs[_positions(network, [names])] = price
        return options


@dataclass
class EdgeChoice(_Amount):
    """Which edges may be cut, and how many."""

    cost: Annotated[
        list[str] | None,
        choice_option(metavar="A,B=AMOUNT", help="One edge's cost. Repeat for more.", show_default="1"),
    ] = None
    candidate: Annotated[
        list[str] | None,
        choice_option(metavar="A,B", help="An edge that may be cut. Repeat for more.", show_default="all"),
    ] = None

    def options(self, network: Network) -> dict[str, Any]:
        """The optimiser's arguments, by position, as a compiled graph needs them."""
        options = self._amount(bool(self.cost))
        if self.candidate:
            options["candidates"] = network.edges[[_edge(network, text) for text in self.candidate]]
        if self.budget is not None:
            by_arc = network.arc_values(self.costs)
            options["costs"] = costs = by_arc.reshape(2, -1).max(0)
            for ends, price in _prices(self.cost):
                costs[_edge(network, ends)] = price
        return options


@dataclass
class Counting:
    """What counts as the size of an outbreak."""

    objective: Annotated[
        str,
        choice_option(
            metavar="NAME", help="integral, of the number infected over time, or final, at the horizon."
        ),
    ] = "integral"
    compartments: Annotated[
        list[str] | None,
        choice_option(
            metavar="LIST",
            help="Those that count. In SIR, I,R with --objective final is the number ever infected.",
            show_default="the infectious",
        ),
    ] = None
    target: Annotated[
        list[str] | None,
        choice_option(
            metavar="LABEL", help="A node whose infection counts. Repeat for more.", show_default="all"
        ),
    ] = None
    importance: Annotated[
        str | None, choice_option(metavar="ATTRIBUTE", help="Weigh each node's infection by this attribute.")
    ] = None

    @property
    def counted(self) -> list[str] | None:
        return [name.upper() for name in listed(self.compartments)] or None

    @property
    def meaning(self) -> str:
        state = "infected" if self.counted is None else f"in {' or '.join(self.counted)}"
        return f"number {state} at the horizon" if self.objective == "final" else f"time spent {state}"

    def options(self, network: Network) -> dict[str, Any]:
        weights = network.node_values(self.importance or {}, default=None if self.importance else 1)
        if self.target:
            weights *= network.node_values(dict.fromkeys(labels_named(network, self.target), 1), default=0)
        return {"objective": self.objective, "compartments": self.counted, "weights": weights}

    def facts(self) -> dict[str, Any]:
        return {"objective": self.objective, "compartments": self.counted}


def _positions(network: Network, texts: list[str]) -> list[int]:
    return [network.index(label) for label in labels_named(network, texts)]


def _prices(texts: list[str] | None) -> list[tuple[str, float]]:
    prices = []
    for text in texts or ():
        name, _, amount = text.rpartition("=")
        try:
            price = float(amount)
        except ValueError:
            price = math.nan
        if not (name and price >= 0):
            raise ValueError(f"--cost takes a name and an amount of at least 0, as in Ann=2, not {text!r}.")
        prices.append((name, price))
    return prices


def _edge(network: Network, text: str) -> int:
    """The position of the edge "A,B". A label may hold commas too, so each comma is tried."""
    for comma in (at for at, character in enumerate(text) if character == ","):
        try:
            ends = sorted(network.index(part.strip()) for part in (text[:comma], text[comma + 1 :]))
        except ValueError:
            continue
        if (matches := (network.edges == ends).all(1)).any():
            return int(matches.argmax())
    raise ValueError(f"{text!r} is not an edge of the network: give the labels of its ends, as in A,B.")
