"""`simulated_threshold`: the β at which the quasi-stationary SIS epidemic fluctuates most."""

import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._arguments.graphs import HostGraph, host_graph
from lrdmp_jax._arguments.numbers import read_seed
from lrdmp_jax._network.parts import connected_parts
from lrdmp_jax._reporting.errors import ConvergenceError, NetworkWarning
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._simulation.compiled import stream_key
from lrdmp_jax._simulation.peaks import Measure, Peak, Points, are_parted, find_candidates, refine
from lrdmp_jax._simulation.quasistationary import Measurement, measure
from lrdmp_jax._simulation.threads import Stop, map_on_threads, thread_count

if TYPE_CHECKING:
    import pandas as pd

_SCAN_RATIO = 1.1
_SCAN_BATCH = 8  # Fixed, so that the scan ends at the same β on any number of threads.
_TOLERANCE = 0.0075


@dataclass(frozen=True, eq=False)
class SimulatedThreshold:
    """The peak of χ = N(⟨ρ²⟩ − ⟨ρ⟩²)/⟨ρ⟩, with ρ the infected share, and the curve on which it lies.

    Attributes:
        value: The β/γ of the highest peak.
        error: The standard error of `value`.
        second_peak: The β/γ of the next highest peak, or None if there is only one.
        second_peak_error: Its standard error, or None.
        betas: The values of β/γ on the curve, rising. They are closest around the peaks.
        susceptibility: χ at each.
        susceptibility_error: The standard error of χ.
        prevalence: ⟨ρ⟩ at each.
    """

    value: float
    error: float
    second_peak: float | None
    second_peak_error: float | None
    betas: Float[np.ndarray, " betas"]
    susceptibility: Float[np.ndarray, " betas"]
    susceptibility_error: Float[np.ndarray, " betas"]
    prevalence: Float[np.ndarray, " betas"]

    def __repr__(self) -> str:
        second = (
            f", second peak at {self.second_peak:.4g} ± {self.second_peak_error:.2g}"
            if self.second_peak
            else ""
        )
        return f"SimulatedThreshold(β/γ = {self.value:.4g} ± {self.error:.2g}{second})"

    def to_frame(self) -> "pd.DataFrame":
        """The curve as a table, with a row for each β."""
        import pandas as pd

        names = ("susceptibility", "susceptibility_error", "prevalence")
        return pd.DataFrame({"beta": self.betas} | {name: getattr(self, name) for name in names})


def simulated_threshold(
    graph: Any,
    *,
    seed: int | None = 0,
    effort: float = 1.0,
    threads: int | None = None,
    progress: bool | None = None,
) -> SimulatedThreshold:
    """Find the SIS threshold by quasi-stationary simulation.

    β rises from below any threshold until half the network is infected. Each peak of χ is then measured
    more closely, until its position is known to 0.75% or its budget is spent.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes. If it has several
            components with edges, the largest is used, with a `NetworkWarning`.
        seed: The same seed gives the same result, on any number of threads. None draws a fresh one.
        effort: A factor on the length of all simulations. The error falls as its square root: 0.05 gives
            a quick look.
        threads: How many to use. By default, one for each core.
        progress: Whether to show a bar. By default, only for long jobs on a terminal.

    Returns:
        A `SimulatedThreshold`: the β/γ of the peak, its standard error, and the curve.

    Raises:
        ValueError: If the graph has no edges.
        ConvergenceError: If noise hides the peak.

    Examples:
        >>> round(lr.simulated_threshold("karate", effort=0.05).value, 1)
        0.2
    """
    seed = read_seed(seed)
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < float(effort) <= 1e6:
        raise ValueError(
            f"effort must be a positive number of at most a million, such as 0.1, not {effort!r}."
        )
    n_threads, host = thread_count(threads), _largest_component(host_graph(graph))
    # However small the effort, there must be time to forget the start, at which all are infected.
    events = max(effort * max(200_000, 100 * host.n_nodes), 30 * host.n_nodes, 2000)
    key, streams = stream_key(seed), itertools.count()
    measure(host, 1.0, 0, key, 0, np.ones(1, np.int64))  # Compile on this thread, where Ctrl-C is heard.

    def measure_all(betas: Points, length: float, report: Callable[[float], None]) -> list[Measurement]:
        finished = []

        def measure_one(job: tuple[float, int], stop: Stop) -> Measurement:
            measurement = measure(host, job[0], int(length * events), key, job[1], stop)
            finished.append(job)
            return measurement

        jobs = [(float(beta), next(streams)) for beta in betas]
        return map_on_threads(measure_one, jobs, n_threads, lambda: report(len(finished)))

    def measure_window(betas: Points, length: float) -> list[Measurement]:
        with progress_bar(
            f"Measuring β from {betas[0]:.4g} to {betas[-1]:.4g}", len(betas), progress
        ) as report:
            return measure_all(betas, length, report)

    with progress_bar("Scanning β", None, progress) as report:
        scan = _scan(host, lambda betas: measure_all(betas, 1.0, report))
    peaks = [refine(c, measure_window, _TOLERANCE / math.sqrt(effort)) for c in find_candidates(scan)]
    return _summarise(scan, peaks, measure_window, host.n_nodes)


def _largest_component(host: HostGraph) -> HostGraph:
    """Keep one component, since a simulation is too short to show which of several outlives the others."""
    real = host.senders != host.receivers
    if not real.any():
        raise ValueError("A network without edges has no threshold: check that it was read as you meant.")
    arcs = np.stack([host.senders[real], host.receivers[real]])
    component = connected_parts(host.n_nodes, *arcs)
    kept = component == np.bincount(component).argmax()
    if not kept[arcs[0]].all():
        warnings.warn(
            f"The network is not connected, so only its largest component ({kept.sum():,} of "
            f"{host.n_nodes:,} nodes) is simulated. Pass network.largest_component() to silence this.",
            NetworkWarning,
            stacklevel=3,
        )
    senders, receivers = (np.cumsum(kept) - 1)[arcs[:, kept[arcs[0]]]]
    return HostGraph(int(kept.sum()), senders, receivers, None)


def _scan(host: HostGraph, measure_all: Callable[[Points], list[Measurement]]) -> list[Measurement]:
    """Raise β until half the nodes are infected and χ is well past its peak."""
    degrees = np.bincount(host.senders, minlength=host.n_nodes)
    # No node starts more walks of two steps than this, so below 1/√walks every outbreak shrinks.
    walks = np.bincount(host.senders, degrees[host.receivers]).max()
    scan: list[Measurement] = []
    while True:
        steps = len(scan) + np.arange(_SCAN_BATCH) - 2
        for measurement in measure_all(_SCAN_RATIO**steps / math.sqrt(walks)):
            scan.append(measurement)
            past_peak = measurement.susceptibility < 0.6 * max(m.susceptibility for m in scan)
            if past_peak and measurement.mean_infected > host.n_nodes / 2:
                return scan


def _summarise(
    scan: list[Measurement], peaks: Sequence[Peak], measure_more: Measure, n_nodes: int
) -> SimulatedThreshold:
    found = sorted((peak for peak in peaks if peak.found), key=lambda peak: -peak.height)
    if not found or not (peaks[0].found or peaks[0].height < found[0].height):
        raise ConvergenceError(
            f"Noise hides the peak of χ, somewhere near {peaks[0].beta:.3g}: raise effort."
        )
    first, *others = found
    second = next((peak for peak in others if are_parted(first, peak, scan, measure_more)), None)
    points = scan
    for peak in (*others, first):
        low, high = peak.measurements[0].beta, peak.measurements[-1].beta
        points = [*peak.measurements, *(m for m in points if not low * 0.999999 <= m.beta <= high * 1.000001)]
    points = sorted(points, key=lambda m: m.beta)
    return SimulatedThreshold(
        value=first.beta,
        error=first.error,
        second_peak=second.beta if second else None,
        second_peak_error=second.error if second else None,
        betas=np.array([m.beta for m in points]),
        susceptibility=np.array([m.susceptibility for m in points]),
        susceptibility_error=np.array([m.error for m in points]),
        prevalence=np.array([m.mean_infected for m in points]) / n_nodes,
    )
