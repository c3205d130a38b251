"""What `fit` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._models import Model
from lrdmp_jax._results.groups import Grouping
from lrdmp_jax._results.marginals import node_names
from lrdmp_jax._results.study import Described, caution_lines, study_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Described):
    """What `fit` returns.

    Attributes:
        rates: Each fitted rate. For one that is not a single number, this is the fitted factor on it.
        errors: The standard error of each rate, and of `reporting` and `start` if they were fitted.
        identifiable: False if there is a `warning`, as when an error is above a fifth of its rate.
        warning: What the data leave open, or why the errors cannot be trusted. Otherwise empty.
        correlation: That of the estimates, in the order of `errors`.
        residual: The root mean square difference from the observations after the start.
        model: The model with the fitted rates.
        predicted: Its predictions, shaped like `observed`, gaps included.
        estimates: `rates`, with `reporting` and `start` if they were fitted. `start` is the expected number
            of nodes that are infectious at first.
        intervals: The 95% interval of each estimate.
        p0: Each node's probability of starting infectious, as given or as fitted.
        dispersion: That of the negative binomial, if that was the likelihood.
        method: The name of the method that made the predictions.
        ts: The times, as numbers. For cases they are the edges of the intervals.
        observed: The observations, with a row for each time or interval, and NaN in the gaps.
    """

    rates: dict[str, float]
    errors: dict[str, float]
    identifiable: bool
    warning: str
    correlation: Float[np.ndarray, "unknowns unknowns"]
    residual: float
    model: Model
    predicted: Float[np.ndarray, "rows ..."]
    estimates: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    p0: Float[np.ndarray, " nodes"] | None = None
    dispersion: float | None = None
    method: str | None = None
    ts: Float[np.ndarray, " times"] | None = None
    observed: Float[np.ndarray, "rows ..."] | None = None
    _groups: Grouping | None = None

    def to_frame(self) -> "pd.DataFrame":
        """A row for each estimate: its name (`rate`), `value`, `error`, and interval (`low`, `high`)."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=["rate", "value", "error", "low", "high"])

    def curves(self) -> "pd.DataFrame":
        """A tidy table of the columns `time`, the node or group if there is one, `observed` and `fitted`.

        For cases, `time` is when a row's interval begins.
        """
        import pandas as pd

        study, n_rows = study_of(self), len(self.predicted)
        n_series = self.predicted.size // n_rows
        keys: dict[str, Any] = {} if self._groups is None else self._groups.keys
        if self._groups is None and self.predicted.ndim == 2:
            keys = {"node": node_names(None if study.network is None else study.network.labels, n_series)}
        times: Any = self.ts if study.dates is None else study.dates
        columns = {"time": times[:n_rows].repeat(n_series)}
        columns |= {name: np.tile(values, n_rows) for name, values in keys.items()}
        return pd.DataFrame(columns | {"observed": np.ravel(self.observed), "fitted": self.predicted.ravel()})  # type: ignore[arg-type]

    def __repr__(self) -> str:
        lines = [f"Fit of {study_of(self).describe() or self.model}"]
        for name, value, error, low, high in self._rows():
            lines.append(f"  {name} = {value:.4g} ± {error:.2g}, 95% interval {low:.3g} to {high:.3g}")
        if self.dispersion is not None:
            lines.append(f"  dispersion = {self.dispersion:.3g}")
        return "\n".join(lines + caution_lines(self))

    def _rows(self) -> list[tuple[str, float, float, float, float]]:
        return [
            (name, value, self.errors[name], *self.intervals.get(name, (np.nan, np.nan)))
            for name, value in (self.rates | self.estimates).items()
        ]
