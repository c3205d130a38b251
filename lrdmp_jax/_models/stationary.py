"""Whether a model can have a state of rest at all."""

import jax
import jax.numpy as jnp
from jax.interpreters.partial_eval import dce_jaxpr

from lrdmp_jax._models.model import Model
from lrdmp_jax._models.rates import Feedback, Schedule, TimeFunction, check_shape


def check_autonomous(model: Model, n_nodes: int, n_arcs: int, purpose: str) -> None:
    """Refuse rates that change with time. A `Feedback` that ignores its time is fine."""
    for name, rate in model.rates.items():
        changes = isinstance(rate, Schedule | TimeFunction)
        if isinstance(rate, Feedback):
            traced = jax.make_jaxpr(rate.__call__)(0.0, jnp.zeros(n_nodes))
            check_shape(name, traced.out_avals[0].shape, n_nodes, n_arcs)
            # Removing dead code tells which arguments the result depends on. The first is the time.
            changes = dce_jaxpr(traced.jaxpr, [True])[1][0]
        if changes:
            raise ValueError(
                f"{purpose} needs rates that are constant in time, but {name} depends on time: fix it with "
                f"model.replace({name}=...), or use solve."
            )


def check_recurrent(model: Model) -> None:
    """Refuse a model in which nodes can get stuck, since where it ends depends on where it starts."""
    returning = {0}
    for _ in model.compartments:
        returning |= {move.source for move in model.spontaneous if move.target in returning}
    if stuck := [name for position, name in enumerate(model.compartments) if position not in returning]:
        raise ValueError(
            f"Nodes in {stuck[-1]!r} never return to {model.compartments[0]!r} by themselves, so this "
            "model has no endemic state and its end depends on its start: use solve with a long time."
        )
