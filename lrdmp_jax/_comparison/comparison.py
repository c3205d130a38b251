"""The errors and run times of several methods."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Printing it gives a table; `plot_prevalence` and `plot_errors` draw it.

    Attributes:
        solutions: Each method's solution, by name.
        simulation: The simulation that they are judged by.
        seconds: The run time of each method and of `"simulation"`, without compilation.
        compile_seconds: The time that each took to index the graph and to compile.
        failures: The reason why a method has no solution: it did not fit in memory, or did not converge.
    """

    solutions: dict[str, Solution]
    simulation: Simulation
    seconds: dict[str, float]
    compile_seconds: dict[str, float]
    failures: dict[str, str]

    @functools.cached_property
    def errors_by_time(self) -> dict[str, Float[np.ndarray, " times"]]:
        """Each method's L1 error: the mean over nodes of its distance from the simulated `infected`."""
        simulated = np.asarray(self.simulation.infected)
        return {
            name: np.abs(np.asarray(solution.infected, np.float64) - simulated).mean(axis=1)
            for name, solution in self.solutions.items()
        }

    @functools.cached_property
    def noise_by_time(self) -> Float[np.ndarray, " times"]:
        """The L1 error that an exact method would show, on average, because the runs are finite."""
        return math.sqrt(2 / math.pi) * self.simulation.infected_error.mean(axis=1)

    @property
    def errors(self) -> dict[str, float]:
        """Each method's L1 error, averaged over the times after the start."""
        return {name: float(errors[1:].mean()) for name, errors in self.errors_by_time.items()}

    @property
    def noise(self) -> float:
        """The simulation's own L1 error, averaged likewise. Errors near it cannot be told apart."""
        return float(self.noise_by_time[1:].mean())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each method, and one for the simulation, whose error is its noise."""
        import pandas as pd

        rows = [
            (name, error, self.seconds[name], self.compile_seconds[name], "")
            for name, error in (self.errors | {"simulation": self.noise}).items()
        ]
        rows += [(name, math.nan, math.nan, math.nan, reason) for name, reason in self.failures.items()]
        return pd.DataFrame(rows, columns=["method", "error", "seconds", "compile_seconds", "failure"])

    def __repr__(self) -> str:
        lines = [f"{'method':10}{'L1 error':>10}{'run (s)':>10}{'compile (s)':>13}"]
        for name, error in (self.errors | {"simulation": self.noise}).items():
            lines.append(
                f"{name:10}{error:10.4f}{self.seconds[name]:10.3f}{self.compile_seconds[name]:13.1f}"
            )
        return "\n".join(lines + [f"{name} was left out. {why}" for name, why in self.failures.items()])
