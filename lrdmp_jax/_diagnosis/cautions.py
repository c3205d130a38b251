"""The reasons to distrust one result: those of its method and model, and those of its network."""

import functools
from collections.abc import Iterable

import jraph
import numpy as np

from lrdmp_jax._diagnosis.diagnose import Diagnosis, diagnosis_of, network_cautions, tree_caution
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import MethodLike, as_method
from lrdmp_jax._models import Model
from lrdmp_jax._models.immunity import course_of
from lrdmp_jax._reporting import errors
from lrdmp_jax._tracing.arrays import is_traced


class Cautions:
    """Gives a result's cautions when called. The network is examined then, and only once."""

    def __init__(self, graph: jraph.GraphsTuple, model: Model, method: AbstractMethod, lasting: bool) -> None:
        self._of_method, self._course = method.cautions(model), course_of(model)
        self._topics = {"messages": method.forbids_reinfection, "mode": lasting}
        arcs = (graph.senders, graph.receivers)
        matters = self._course.reinfects and any(self._topics.values()) and not is_traced(arcs)
        self._graph = (len(graph.nodes["real"]), *arcs) if matters else None

    def __call__(self) -> tuple[str, ...]:
        found = {} if self._diagnosis is None else network_cautions(self._diagnosis, self._course)
        return (*self._of_method, *(text for topic, text in found.items() if self._topics[topic]))

    @functools.cached_property
    def _diagnosis(self) -> Diagnosis | None:
        return None if self._graph is None else diagnosis_of(*self._graph)


def cautions_for(graph: jraph.GraphsTuple, model: Model, method: MethodLike, *, lasting: bool) -> Cautions:
    """What gives a result's `cautions`. `lasting` marks a threshold or a steady state."""
    return Cautions(graph, model, as_method(method), lasting)


def evident_cautions(graph: jraph.GraphsTuple, model: Model, method: AbstractMethod) -> tuple[str, ...]:
    """Those of the network's cautions that cost next to nothing to find, and so can be warnings."""
    course, facts = course_of(model), (graph.globals["in_core"], graph.globals["rows"])
    if not (method.forbids_reinfection and course.reinfects) or is_traced(facts):
        return ()
    in_core, rows = map(np.asarray, facts)
    n_edges = rows[np.asarray(graph.globals["real"]), 0].sum()
    return (tree_caution(course),) if n_edges and not in_core.any() else ()


def warn(cautions: Iterable[str]) -> None:
    """Issue each as an `AccuracyWarning`, from the line at which the user called the package."""
    for caution in cautions:
        errors.warn(caution, errors.AccuracyWarning)
