"""The interface through which the solvers see a method. The built-in methods have no other way in."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Bool

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.generations import AbstractGeneration
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme
from lrdmp_jax._models import Model
from lrdmp_jax._models.immunity import has_immunity

# A pytree of arrays, each of which ends in an axis of rows and then the axis of lanes.
State: TypeAlias = Any


class AbstractMethod(eqx.Module):
    """A way to close the equations of an epidemic. Pass an instance as `method=`.

    A subclass gives a `name` and four functions: `start`, `flow`, `node_part` and `marginals`. The rest
    have defaults. If each of your variables belongs to one node and feels one force, subclass
    `AbstractMessageMethod` instead, which needs only that force.

    The functions are written in JAX and receive the graph as a `layout` (its index tables), the model as a
    `scheme` (its numbered moves) and the moves' `rates`. Every array ends in an axis of *lanes*: epidemics
    that run side by side. Options are fields, as in a dataclass, and each distinct value compiles its own
    program, so they must be hashable.

    Attributes:
        name: What results report as their `method`.
        tables: The shared tables that the layout must hold: none, `("triangles",)`, or
            `("triangles", "cliques")`.
        allows_padding: Whether isolated nodes and arcs of rate 0 can be added without changing the result.
            If so, networks of about one size share a compiled program.
        transmits_once: Whether the equations know that an arc is spent once it has infected its receiver.
            Those that do not predict too much when recovery brings immunity, and `solve` warns of it.
        forbids_reinfection: Whether an infection can never return along the edge by which it came. Such
            equations miss the epidemics of SIS on trees and around hubs, and results carry that caution.

    Examples:
        >>> class Neighbours(lr.AbstractMessageMethod):
        ...     name = "neighbours"
        ...     def force(self, layout, beta, infectious):
        ...         return layout.sum_received(beta * infectious[layout.senders])
        >>> isinstance(Neighbours(), lr.AbstractMethod)
        True
    """

    name: eqx.AbstractClassVar[str]
    tables: ClassVar[tuple[str, ...]] = ()
    allows_padding: ClassVar[bool] = False
    transmits_once: ClassVar[bool] = False
    forbids_reinfection: ClassVar[bool] = False

    def own_tables(self, layout: Layout, memory_limit: float) -> dict[str, np.ndarray]:
        """Index tables that only this method needs. They come back to it as `layout.own`.

        This runs once for each graph, on the host, and the layout holds NumPy arrays. Raise
        `MemoryLimitError` before building tables of more than `memory_limit` bytes.
        """
        return {}

    def coefficients(self, layout: Layout, scheme: Scheme, rates: Rates) -> Any:
        """The rates, arranged as `flow` wants them. Constant rates are arranged once for a whole solve."""
        return rates

    @abc.abstractmethod
    def start(self, layout: Layout, scheme: Scheme, rates: Rates, shares: Sequence[Lanes]) -> State:
        """The state of independent nodes, where `shares[c]` is each node's probability of compartment c.

        Of the `rates`, only the factors `susceptibility` and `infectivity` may be read, here and in
        `marginals`.
        """

    @abc.abstractmethod
    def flow(self, layout: Layout, scheme: Scheme, coefficients: Any, state: State) -> tuple[State, State]:
        """The state's derivative by time, and the rate at which each entry relaxes.

        The second is minus the diagonal of the Jacobian, roughly. It changes no result, and zeros will do,
        but with it the stepper takes far longer steps on networks with hubs.
        """

    @abc.abstractmethod
    def node_part(self, layout: Layout, state: State) -> State:
        """The entries that `marginals` needs. It must only select: it is applied to slopes too."""

    @abc.abstractmethod
    def marginals(self, layout: Layout, scheme: Scheme, rates: Rates, nodes: State) -> list[Lanes]:
        """Each compartment's probability on each node, from the result of `node_part`."""

    def settle(self, layout: Layout, scheme: Scheme, coefficients: Any, state: State) -> State:
        """A state nearer to the steady one, which it must leave in place. `steady_state` iterates this.

        The default is one damped step of `flow`.
        """
        slope, decay = self.flow(layout, scheme, coefficients, state)
        fastest = jnp.stack([jnp.max(leaf, initial=0) for leaf in jax.tree.leaves(decay)]).max()
        damping = jax.lax.stop_gradient(jnp.where(fastest > 0, 0.1 * fastest, 1))
        return jax.tree.map(lambda y, f, rate: y + f / (rate + damping), state, slope, decay)

    def state_size(self, layout: Layout, scheme: Scheme) -> int:
        """How many numbers one state holds, so that a solve that cannot fit is refused before it starts.

        The layout holds shapes and no values. The default asks `start`.
        """
        rate = jax.ShapeDtypeStruct((1, 1), np.float32)
        factor = jax.ShapeDtypeStruct((), np.float32)
        factors: Any = [(factor,) * len(scheme.induced), (factor,) * len(scheme.infectious)]
        rates: Any = (rate, (rate,) * len(scheme.spontaneous), *factors)
        shares = [jax.ShapeDtypeStruct((layout.n_nodes, 1), np.float32)] * scheme.n_compartments
        state = jax.eval_shape(
            lambda layout, rates, shares: self.start(layout, scheme, Rates(*rates), shares),
            layout,
            rates,
            shares,
        )
        return sum(leaf.size for leaf in jax.tree.leaves(state))

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> AbstractGeneration | None:
        """The linear map from one generation of infections to the next, or None if there is no threshold."""
        return None

    def cautions(self, model: Model) -> tuple[str, ...]:
        """A sentence for each known reason to distrust this method with this model, on any network."""
        if self.transmits_once or not has_immunity(model):
            return ()
        return (
            f"This model has immunity, but {self.name} lets an edge go on infecting a node that is already "
            "immune. So it predicts too much spread, and too low a threshold: leave the method out, or use "
            "triplet or pair.",
        )

    def start_cautions(
        self, graph: jraph.GraphsTuple, seeded: Bool[np.ndarray, " nodes"], strength: float
    ) -> tuple[str, ...]:
        """Likewise for a solve on this graph from these seeds. `strength` is the mean beta/gamma."""
        return ()

    def differentiated(self, *, by_start: bool, smooth: bool) -> Self:
        """The variant to take derivatives of. It must give the same values; by default it is this method.

        Args:
            by_start: Whether the derivative is by the starting probabilities, some of which may be 0.
            smooth: Whether the derivative only serves to choose step sizes. A jump in it would then make
                the steps tiny, so a smooth stand-in is better than the true one.
        """
        return self

    def _magnitudes(self, infected: Sequence[int], state: State) -> State:
        """The size beside which each entry's error must be small. `state` may also be a `node_part`."""
        return jax.tree.map(jnp.abs, state)
