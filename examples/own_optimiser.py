"""Spread a vaccination effort over a network, with `outbreak_size` in an optax loop.

    python examples/own_optimiser.py

SIR on the karate club. Effort e on a node immunizes it with probability 1 − exp(−e), so returns diminish, and
the best plan is not a set of nodes that `immunize` could choose. The simulator judges each plan.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from _common import parser_for
from jaxtyping import Array, ArrayLike, Float

import lrdmp_jax as lr

BUDGET, P0, HORIZON = 8.0, 0.05, 20.0


def main() -> None:
    args = parser_for(__doc__).parse_args()
    method, steps, runs = ("qmf", 20, 20_000) if args.quick else ("pair", 100, 200_000)
    graph, model = lr.compile_graph("karate"), lr.SIR(beta=0.5, gamma=1.0)
    degree = np.bincount(graph.senders)

    def ever_infected(effort: Float[Array, " nodes"]) -> Float[Array, ""]:
        immunized = -jnp.expm1(-effort)
        return lr.outbreak_size(
            graph, model, P0, HORIZON, method, immunized=immunized, objective="final", compartments=("I", "R")
        )

    optimiser = optax.chain(
        optax.normalize_by_update_norm(), optax.sgd(optax.cosine_decay_schedule(1.0, steps))
    )

    @jax.jit
    def improve(effort: Float[Array, " nodes"], state: optax.OptState) -> tuple[Array, optax.OptState]:
        updates, state = optimiser.update(jax.grad(ever_infected)(effort), state)
        return optax.projections.projection_simplex(effort + updates, BUDGET), state

    even = np.full(len(degree), BUDGET / len(degree))
    effort = jnp.asarray(even)
    state = optimiser.init(effort)
    for _ in range(steps):
        effort, state = improve(effort, state)

    def simulated(effort: Float[ArrayLike, " nodes"]) -> float:
        immune = -np.expm1(-np.asarray(effort, float))
        end = lr.simulate(graph, model, P0 * (1 - immune), [0, HORIZON], initial={"R": immune}, runs=runs)
        return float(np.sum(1 - end["S"][-1] - immune))

    plans = {"none": 0 * even, "even": even, "by degree": BUDGET * degree / degree.sum(), "optimised": effort}
    table = pd.Series({name: simulated(plan) for name, plan in plans.items()}, name="ever_infected")
    print(f"Simulated number ever infected, by plan:\n{table.round(2).to_string()}")
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / "own_optimiser.csv", index_label="plan")


if __name__ == "__main__":
    main()
