"""The paper's methods and their forerunners: `qmf`, `rdmp`, `lrdmp1` and `lrdmp2`."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Bool, Int

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.forces import Weights, mean_field_force, message_forces
from lrdmp_jax._methods.generations import Forces
from lrdmp_jax._methods.messages import AbstractMessageMethod, Coefficients, State
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme
from lrdmp_jax._methods.unstable_zero import has_unstable_zero
from lrdmp_jax._native.storing import joined
from lrdmp_jax._tracing.arrays import ratio


class QMF(AbstractMessageMethod):
    """Quenched mean field: each node feels its neighbours' marginals."""

    name: ClassVar[str] = "qmf"
    allows_padding: ClassVar[bool] = True

    def weights(self, layout: Layout, beta: Lanes) -> Weights:
        return Weights.of(layout, beta)

    def force(self, layout: Layout, beta: Weights, infectious: Lanes) -> Lanes:
        return mean_field_force(layout, beta, infectious)

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> Forces:
        # Every edge is a cycle of two steps, so no growth is a passing one.
        return super().generation(layout, scheme, rates).knowing(passing_growth=0.0)


class AbstractCavityMethod(AbstractMessageMethod):
    """A variable on each node, then a message on each arc, then one on each corner of the layout."""

    allows_padding: ClassVar[bool] = True
    forbids_reinfection: ClassVar[bool] = True

    def owners(self, layout: Layout) -> Int[Array, " variables"]:
        nodes = jnp.arange(layout.n_nodes, dtype=jnp.int32)
        return jnp.concatenate([nodes, layout.senders, layout.corner_nodes])

    def weights(self, layout: Layout, beta: Lanes) -> Weights:
        return Weights.of(layout, beta)

    def force(self, layout: Layout, beta: Weights, infectious: Lanes) -> Lanes:
        forces = message_forces(layout, beta, infectious[layout.n_nodes :], self._closure)
        return joined(forces)

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> Forces:
        on_cycles = jnp.concatenate(
            [jnp.zeros(layout.n_nodes, bool), layout.in_core, jnp.ones(3 * layout.n_triangles, bool)]
        )
        # The messages that lie on no cycle are those of trees, in which a triangle may stand for an edge.
        # One path leads through a tree. A triangle offers two, of one step and of two, so along a row of
        # them paths multiply as Fibonacci's numbers do. Under `min`, denser parts can lie on no cycle too.
        linear = self._closure is closures.mean or not len(layout.cliques)
        growth = (1.62 if layout.n_triangles else 1.0) if linear else None
        forces = super().generation(layout, scheme, rates)
        return forces.knowing(linear=linear, passing_growth=growth, on_cycles=on_cycles)

    @property
    def _closure(self) -> closures.Closure:
        return closures.mean


class LrDMP1(AbstractCavityMethod):
    """The cavity master equation: a message leaves out its receiver."""

    name: ClassVar[str] = "lrdmp1"


class RDMP(AbstractCavityMethod):
    """Like `lrdmp1`, but a message can be infected only as far as its owner's marginal is susceptible."""

    name: ClassVar[str] = "rdmp"

    def _caught(self, layout: Layout, force: Lanes, share: Lanes) -> tuple[Lanes, Lanes]:
        # A message's flux does not depend on its own value, so the force does not make it relax.
        return force * take(share, self.owners(layout)), jnp.where(_is_node(layout), force, 0)

    def _at_rest(self, layout: Layout, scheme: Scheme, coefficients: Coefficients, force: Lanes) -> State:
        # A message gains what its owner gains, in proportion to their forces.
        owners = self.owners(layout)
        part = jnp.where(_is_node(layout), 1, ratio(force, take(force, owners)))
        return tuple(part * take(x, owners) for x in super()._at_rest(layout, scheme, coefficients, force))


class LrDMP2(AbstractCavityMethod):
    """A message that goes round a triangle leaves out both of the triangle's other nodes.

    Attributes:
        closure: What stands in for the message of a 4-clique: `"min"` or `"mean"`.
        by_start: See `differentiated`.
        smooth: See `differentiated`.
    """

    closure: str = "min"
    by_start: bool = False
    smooth: bool = False

    name: ClassVar[str] = "lrdmp2"
    tables: ClassVar[tuple[str, ...]] = ("triangles", "cliques")

    def differentiated(self, *, by_start: bool, smooth: bool) -> Self:
        return dataclasses.replace(self, by_start=by_start, smooth=smooth)

    def start_cautions(
        self, graph: jraph.GraphsTuple, seeded: Bool[np.ndarray, " nodes"], strength: float
    ) -> tuple[str, ...]:
        if self.closure != "min" or not has_unstable_zero(graph, seeded, strength):
            return ()
        return (
            "Infection can enter a dense group here only through one node. The min closure then holds some "
            "of the group's messages at an unstable zero, so it predicts too little there, and a trace of "
            "infection in the group would change the result: pass closure='mean'.",
        )

    @property
    def _closure(self) -> closures.Closure:
        if self.closure == "mean":
            return closures.mean
        return closures.minimum_with_mean_slope if self.smooth else closures.minimum

    def _felt(
        self, layout: Layout, scheme: Scheme, coefficients: Coefficients, shares: Sequence[Lanes]
    ) -> Lanes:
        """The force, without the rounding errors that the `min` closure would turn into an outbreak."""
        if self.closure == "min" and len(layout.cliques):
            coefficients = coefficients._replace(beta=coefficients.beta.dropping_rounding(self.by_start))
        return super()._felt(layout, scheme, coefficients, shares)


def _is_node(layout: Layout) -> Bool[Array, "variables 1"]:
    return (jnp.arange(layout.n_nodes + layout.n_arcs) < layout.n_nodes)[:, None]
