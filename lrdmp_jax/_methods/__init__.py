"""The equations of every method, behind one interface: `start`, `flow`, `settle` and `marginals`."""

from typing import NamedTuple, TypeAlias

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._graph.tables import METHODS
from lrdmp_jax._methods.clusters import Clusters
from lrdmp_jax._methods.messages import Messages
from lrdmp_jax._methods.scheme import Scheme
from lrdmp_jax._reporting.errors import check_choice

Equations: TypeAlias = Messages | Clusters

CLUSTER_METHODS = ("pair", "triplet")


class Method(NamedTuple):
    """A method's name and options. Make it with `checked`."""

    name: str
    closure: str
    memory: int

    @staticmethod
    def checked(name: str, closure: str, memory: int) -> "Method":
        check_choice("method", name, METHODS)
        check_choice("closure", closure, ("min", "mean"))
        check_count("memory", memory)
        if memory > 1 and name not in CLUSTER_METHODS:
            raise ValueError(f"memory applies to 'pair' and 'triplet' only: leave it at 1 for {name!r}.")
        return Method(name, closure, int(memory))

    def equations(self, layout: Layout, scheme: Scheme, drops_rounding: bool) -> Equations:
        """The equations on a layout that holds just the tables of this method."""
        if self.name in CLUSTER_METHODS:
            return Clusters(layout, scheme, self.memory)
        return Messages(layout, scheme, self.name, self.closure, drops_rounding)
