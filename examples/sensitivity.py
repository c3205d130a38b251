"""Prevalence, and its sensitivity to each rate, over a grid of β by γ.

    python examples/sensitivity.py

SIS on the karate club, from 10% infected until t = 20. `sweep` solves the whole grid. Scaling every β at once
and differentiating in forward mode then gives the slope at each point of the grid, and likewise for γ.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from _common import panels, parser_for, save
from jaxtyping import Array, Float

import lrdmp_jax as lr


def main() -> None:
    args = parser_for(__doc__).parse_args()
    method, size = ("qmf", 4) if args.quick else ("lrdmp2", 20)
    graph = lr.compile_graph("karate")
    betas, gammas = np.linspace(0.02, 0.4, size), np.linspace(0.1, 1.0, size)

    def final_prevalence(factors: Float[Array, " 2"]) -> Float[Array, "betas gammas"]:
        grid = {"beta": factors[0] * betas, "gamma": factors[1] * gammas}
        solutions = lr.sweep(
            graph, lr.SIS(0.1, 0.1), 0.1, [0.0, 20.0], method, grid=grid, closure="mean", prevalence_only=True
        )
        return solutions.prevalence[..., -1]

    @jax.jit
    def with_slope(direction: Float[Array, " 2"]) -> tuple[Array, Array]:
        return jax.jvp(final_prevalence, (jnp.ones(2),), (direction,))

    prevalence, by_log_beta = with_slope(jnp.array([1.0, 0.0]))
    _, by_log_gamma = with_slope(jnp.array([0.0, 1.0]))

    maps = {"prevalence": prevalence, "by_log_beta": by_log_beta, "by_log_gamma": by_log_gamma}
    index = pd.MultiIndex.from_product([betas, gammas], names=["beta", "gamma"])
    table = pd.DataFrame({name: np.ravel(values) for name, values in maps.items()}, index=index)
    print(f"The steepest point:\n{table.nlargest(1, 'by_log_beta').round(3)}")

    critical = float(lr.threshold(graph, method).value)
    titles = ("Prevalence at t = 20", "∂ prevalence / ∂ log β", "∂ prevalence / ∂ log γ")
    figure, axes = panels(1, 3, (10, 3.2))
    for ax, values, title, colours in zip(
        axes, maps.values(), titles, ("Purples", "Reds", "Blues_r"), strict=True
    ):
        figure.colorbar(ax.pcolormesh(betas, gammas, np.transpose(values), cmap=colours))
        ax.plot(critical * gammas, gammas, "k--", linewidth=1, label="threshold")
        ax.set(title=title, xlabel="Infection rate β")
    axes[0].set_ylabel("Recovery rate γ")
    axes[0].legend(frameon=False, loc="upper left", fontsize=9)
    save(figure, args.out / "sensitivity.png")
    table.to_csv(args.out / "sensitivity.csv")


if __name__ == "__main__":
    main()
