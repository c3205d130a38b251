"""Find the peaks of a noisy curve of χ against β, and narrow in on each. Positions are logarithms of β."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._simulation.quasistationary import Measurement

Points = Float[np.ndarray, " points"]
Interval = tuple[float, float]
# Measures at each β, for a length that is given in units of the scan's.
Measure = Callable[[Points, float], Sequence[Measurement]]

_POINTS = 12
_SHOULDER = 0.8  # A cubic is fitted to the part of a peak that lies above this share of its height.
_LEAST_HEIGHT = 0.2  # Of a second peak, relative to the first.
_LEAST_DIP = 0.1  # Between two peaks, relative to the lower.
_MOST_CANDIDATES = 3
_LONGEST = 30.0


class Candidate(NamedTuple):
    """Where the scan suggests a peak, and the valleys that part it from others."""

    window: Interval
    valleys: Interval


class Peak(NamedTuple):
    """The top of the last fit. It is `found` if it lies well inside the window."""

    beta: float
    error: float
    height: float
    found: bool
    measurements: Sequence[Measurement]


def curve(measurements: Sequence[Measurement]) -> tuple[Points, Points, Points]:
    """Positions, χ and the errors of χ."""
    return tuple(np.array([(math.log(m.beta), m.susceptibility, m.error) for m in measurements]).T)


def find_candidates(scan: Sequence[Measurement]) -> list[Candidate]:
    """The highest point, and the other maxima that stand out of the noise, highest first."""
    positions, chi, errors = curve(scan)
    tops: list[int] = []
    for top in np.argsort(-chi):
        valleys = [_lowest_between(chi, top, higher) for higher in tops]
        parted = all(_is_dip(chi[top], chi[low], math.hypot(errors[top], errors[low])) for low in valleys)
        is_maximum = chi[top] == chi[max(top - 1, 0) : top + 2].max()
        if is_maximum and parted and chi[top] >= _LEAST_HEIGHT * chi.max() and len(tops) < _MOST_CANDIDATES:
            tops.append(top)

    candidates: list[Candidate] = []
    for top in tops:
        first = max((_lowest_between(chi, top, other) for other in tops if other < top), default=0)
        last = min((_lowest_between(chi, top, other) for other in tops if other > top), default=len(chi) - 1)
        part = slice(first, last + 1)
        bounds = (positions[first] if first else -math.inf, positions[last])
        window = _shoulders(positions[part], chi[part], errors[part], bounds)
        # The highest is free to climb past a valley, which may be only noise.
        candidates.append(Candidate(window, bounds if candidates else (-math.inf, math.inf)))
    return candidates


def refine(candidate: Candidate, measure: Measure, tolerance: float) -> Peak:
    """Move a window onto the peak, and lengthen `measure(betas, length)` until its position is known."""
    (low, high), length, spent = candidate.window, 1.0, 0.0
    while True:
        measurements = measure(np.exp(np.linspace(low, high, _POINTS)), length)
        positions, chi, errors = curve(measurements)
        position, error, height = _fit(positions, chi, errors)
        width, spent = high - low, spent + length
        found = low + 0.1 * width < position < high - 0.1 * width
        in_valley = np.abs(position - np.array(candidate.valleys)).min() < 0.1 * width
        low, high = _shoulders(positions, *_without_spikes(chi, errors), candidate.valleys)
        settled = found and high - low > 0.6 * width
        if (settled and (error <= tolerance or length == _LONGEST)) or in_valley or spent > 2 * _LONGEST:
            return Peak(math.exp(position), math.exp(position) * error, height, found, measurements)
        wanted = 1.5 * (error / tolerance) ** 2
        length = min(length * (np.clip(wanted, 3, 12) if settled else np.clip(wanted, 1.3, 2)), _LONGEST)


def are_parted(first: Peak, second: Peak, scan: Sequence[Measurement], measure: Measure) -> bool:
    """Whether χ clearly dips between a peak and a lower one."""
    low, high = sorted((first.beta, second.beta))
    between = [m for m in (*scan, *first.measurements, *second.measurements) if low < m.beta < high]
    if not between or second.height < _LEAST_HEIGHT * first.height:
        return False
    # The valley is where a point and its neighbours are all low. Chosen thus among noisy points, it is too
    # low, and so is measured afresh. Medians ignore spikes.
    positions, chi, _ = curve(sorted(between, key=lambda m: m.beta))
    valley = positions[_with_neighbours(chi).max(axis=1).argmin()]
    _, chi, _ = curve(measure(np.full(5, math.exp(valley)), _LONGEST / 5))
    bottom, top_error = float(np.median(chi)), np.median(curve(second.measurements)[2])
    return _is_dip(second.height, bottom, math.hypot(top_error, np.median(np.abs(chi - bottom))))


def _is_dip(top: float, bottom: float, error: float) -> bool:
    return top - bottom > max(_LEAST_DIP * top, 2 * error)


def _with_neighbours(chi: Points) -> Float[np.ndarray, "points 3"]:
    return np.lib.stride_tricks.sliding_window_view(np.pad(chi, 1, "edge"), 3)


def _lowest_between(chi: Points, one: int, other: int) -> int:
    first, last = sorted((one, other))
    return first + int(chi[first : last + 1].argmin())


def _without_spikes(chi: Points, errors: Points) -> tuple[Points, Points]:
    """A running median, with errors that allow for the scatter about it.

    A long-lived cluster that happens to die during one measurement makes a spike, which is no peak.
    """
    smooth = np.median(_with_neighbours(chi), axis=1)
    smooth[[0, -1]] = np.minimum(
        chi[[0, -1]], np.maximum(smooth[[1, -2]], 2 * smooth[[1, -2]] - smooth[[2, -3]])
    )
    scatter = 2 * np.sort(np.abs(chi - smooth))[:-1].mean()
    return smooth, np.maximum(np.minimum(errors, 2 * np.median(errors)), scatter)


def _shoulders(positions: Points, chi: Points, errors: Points, bounds: Interval) -> Interval:
    """Where the curve falls to its shoulders, or somewhat beyond an end at which it has not yet."""
    excess = chi + errors - _SHOULDER * (chi - errors).max()
    above = np.flatnonzero(excess >= 0)
    ends = []
    for inner, step in ((above[0], -1), (above[-1], 1)):
        if 0 <= inner + step < len(chi):
            # A peak much narrower than the grid may lie anywhere up to the next point.
            share = max(excess[inner] / (excess[inner] - excess[inner + step]), 1.0 if len(above) < 3 else 0)
            ends.append(positions[inner] + share * (positions[inner + step] - positions[inner]))
        else:
            clearly_above = chi[inner] - errors[inner] > (_SHOULDER + 0.05) * (chi - errors).max()
            ends.append(positions[inner] + clearly_above * step * 0.3 * np.ptp(positions))
    return max(ends[0], bounds[0]), min(ends[1], bounds[1])


def _fit(positions: Points, chi: Points, errors: Points) -> tuple[float, float, float]:
    """The position of a cubic's maximum, its standard error from refits to perturbed data, and its height."""
    design, fine = (np.vander(np.linspace(-1, 1, size), 4) for size in (len(chi), 801))
    solver = np.linalg.pinv(design)
    residuals = chi - design @ solver @ chi
    # Blocks shorter than the epidemic's memory understate the errors. The scatter about the fit shows it.
    expected = ((np.eye(len(chi)) - design @ solver) ** 2 @ errors**2).sum()
    errors = errors * max(1.0, math.sqrt(residuals @ residuals / expected))
    perturbed = chi[:, None] + errors[:, None] * np.random.default_rng(0).standard_normal((len(chi), 200))
    places = np.linspace(positions[0], positions[-1], len(fine))
    fitted = fine @ (solver @ chi)
    spread = places[(fine @ (solver @ perturbed)).argmax(axis=0)].std()
    return float(places[fitted.argmax()]), float(spread), float(fitted.max())
