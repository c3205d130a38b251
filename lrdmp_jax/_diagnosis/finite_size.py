"""How far above a linear threshold the susceptibility of a finite network peaks."""

import functools
import math

import numpy as np
from jaxtyping import Float


def finite_size_factor(size: float) -> float:
    """f(n), for a mode that covers `size` nodes: linear between whole sizes, and constant below 4."""
    if not math.isfinite(size):
        return math.nan
    whole, part = divmod(max(size, 4.0), 1)
    return (1 - part) * _complete_graph_peak(int(whole)) + part * _complete_graph_peak(int(whole) + 1)


def susceptibility(up: Float[np.ndarray, " states-1"]) -> float:
    """χ of a quasi-stationary chain that moves from m ≥ 1 infected up at `up[m - 1]` and down at m."""
    infected = np.arange(1.0, len(up) + 2)
    log_balance = np.append(0.0, np.cumsum(np.log(up / infected[1:])))
    shares = np.eye(1, len(infected))[0]
    # Nåsell's iteration: the time spent in each state, when the chain restarts from `shares`.
    for _ in range(1000):
        from_here_up = np.maximum(np.cumsum(shares[::-1])[::-1], 1e-300)
        log_time = log_balance + np.logaddexp.accumulate(np.log(from_here_up / infected) - log_balance)
        previous, shares = shares, np.exp(log_time - np.logaddexp.reduce(log_time))
        if np.abs(shares - previous).sum() < 1e-12:
            break
    mean = shares @ infected
    return float(shares @ (infected - mean) ** 2 / mean)


@functools.cache
def _complete_graph_peak(n: int) -> float:
    """(n − 2) times the β at which χ peaks on the complete graph."""
    from scipy.optimize import minimize_scalar

    width = n**-0.5
    # Near the peak a few √n nodes are infected.
    infected = np.arange(1.0, min(n, 30 / width))
    peak = minimize_scalar(
        lambda f: -susceptibility(f / (n - 2) * infected * (n - infected)),
        bounds=(1 - 1.5 * width, 1 + 4 * width),
        method="bounded",
        options={"xatol": 1e-7 * width},
    )
    return float(peak.x)
