"""When to distrust a result, judged from the network alone."""

import dataclasses
import math
import textwrap
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Int

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._methods.lrdmp import LrDMP2
from lrdmp_jax._models import Model
from lrdmp_jax._models.immunity import Course, course_of
from lrdmp_jax._models.model import check_is_model

_TOO_LITTLE = (
    "Message passing (rdmp and lrdmp1 to lrdmp3) leaves that out, so in the long run it predicts too little "
    "infection: use pair, or simulate."
)
# On a ring the messages' growth is exactly 1. Without this slack, rounding could call it hub-driven.
_GROWTH_SLACK = 1e-3


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `diagnose` returns. The measures are those of SIS with equal rates.

    Attributes:
        tree: Whether the network has edges but no cycle.
        hub_driven: Whether it has cycles, and yet `message_growth` is below 1.
        localized: Whether `mode_size` is below the square root of `component_size`.
        message_growth: The factor by which a generation of messages grows, at the `finite_size` threshold.
            Below 1, message passing sees no epidemic where reinfection around hubs already sustains one.
        mode_size: The number of nodes, in effect, on which the epidemic first takes hold.
        component_size: The number of nodes in the largest component.
        model: The model that the `cautions` are for. None means SIS.
    """

    tree: bool
    hub_driven: bool
    localized: bool
    message_growth: float
    mode_size: float
    component_size: int
    model: Model | None = dataclasses.field(default=None, compare=False)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A plain sentence for each reason to distrust a result. Empty if none was found."""
        if self.model is None:
            return tuple(network_cautions(self, Course(immunizes=False, reinfects=True)).values())
        return (*LrDMP2().cautions(self.model), *network_cautions(self, course_of(self.model)).values())

    def __repr__(self) -> str:
        findings = [name for name in ("tree", "hub_driven", "localized") if getattr(self, name)]
        lines = [
            f"Diagnosis: {', '.join(findings) or 'no tree, not hub-driven, not localized'}",
            f"  message_growth = {self.message_growth:.3g}, mode_size = {self.mode_size:,.1f}, "
            f"component_size = {self.component_size:,}",
        ]
        indents: dict[str, Any] = {"initial_indent": "  Caution: ", "subsequent_indent": "    "}
        return "\n".join([*lines, *(textwrap.fill(caution, 100, **indents) for caution in self.cautions)])


def diagnose(graph: Any, model: Model | None = None) -> Diagnosis:
    """Check a network for the structures on which the approximations are known to fail.

    It runs on the host, compiles nothing, and costs a few sparse eigenvectors.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
        model: The model that the cautions should be true for; by default SIS. Its rates do not matter.

    Returns:
        A `Diagnosis`, with its measures and its `cautions`.

    Examples:
        >>> found = lr.diagnose("karate")
        >>> found.hub_driven, found.cautions
        (False, ())
        >>> "too much" in lr.diagnose("karate", lr.SIR(0.1, 0.2)).cautions[0]
        True
    """
    if model is not None:
        check_is_model(model)
    host = host_graph(graph, allow_padding=True)
    return dataclasses.replace(diagnosis_of(host.n_nodes, host.senders, host.receivers), model=model)


def diagnosis_of(
    n_nodes: int, senders: Int[ArrayLike, " arcs"], receivers: Int[ArrayLike, " arcs"]
) -> Diagnosis:
    from scipy.sparse import csgraph

    from lrdmp_jax._diagnosis.finite_size import finite_size_factor
    from lrdmp_jax._diagnosis.modes import adjacency_of, message_growth, pair_mode

    adjacency = adjacency_of(n_nodes, np.asarray(senders), np.asarray(receivers))
    n_components, component = csgraph.connected_components(adjacency, directed=False)
    largest = int(np.bincount(component).max(initial=0))
    tree = 0 < adjacency.nnz == 2 * (n_nodes - n_components)
    mode = pair_mode(adjacency)
    if mode.size == 0:
        return Diagnosis(tree, False, False, 0.0, 0.0, largest)
    # On a handful of nodes the finite-size factor is below 1. That has nothing to do with hubs, but it would
    # make the network look hub-driven, so it is left out.
    rate = min(mode.value * max(finite_size_factor(mode.size), 1), 1)
    growth = message_growth(adjacency, rate, mode.centrality)
    hub_driven = not tree and growth < 1 - _GROWTH_SLACK
    return Diagnosis(tree, hub_driven, mode.size < math.sqrt(largest), growth, mode.size, largest)


def network_cautions(diagnosis: Diagnosis, course: Course) -> dict[str, str]:
    """The cautions that hold for a model, by what they concern: `"messages"` or the `"mode"`.

    All come from reinfection. Hubs and modes are measured for SIS, and immunity disarms both.
    """
    found = {}
    if diagnosis.tree and course.reinfects:
        found["messages"] = tree_caution(course)
    if course.immunizes or not course.reinfects:
        return found
    if diagnosis.hub_driven:
        found["messages"] = (
            "The network is hub-driven. Without immunity, hubs and their neighbours reinfect each other. "
            f"{_TOO_LITTLE}"
        )
    if diagnosis.localized:
        found["mode"] = (
            f"Without immunity, the epidemic first takes hold on about {diagnosis.mode_size:,.0f} of "
            f"{diagnosis.component_size:,} nodes, and reaches the rest only at higher rates, so any one "
            "threshold means little: look at the prevalence over a range of rates, or simulate."
        )
    return found


def tree_caution(course: Course) -> str:
    """For a model with reinfection."""
    if course.immunizes:
        return (
            "The network has no cycles. Message passing leaves out reinfection along the same edge, so it "
            "sees no lasting epidemic here, even if immunity wanes fast: use pair, or simulate."
        )
    return (
        "The network has no cycles. Without immunity, only reinfection along the same edge sustains an "
        f"epidemic on it. {_TOO_LITTLE}"
    )
