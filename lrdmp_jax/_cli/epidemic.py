"""The options that describe an epidemic: its model, its start, and the equations that follow it."""

import inspect
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._cli.groups import check_positive, panel
from lrdmp_jax._cli.reading import labels_named
from lrdmp_jax._cli.terminal import printable
from lrdmp_jax._methods.names import METHODS
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice

if TYPE_CHECKING:
    from lrdmp_jax._models import Model

model_option, start_option, method_option = panel("Model"), panel("Start and times"), panel("Method")
USUAL_RATES = {"beta": 0.1, "gamma": 0.05}
_MOST_INTERVALS = 50
_MOST_TIMES = 10**7

Beta = Annotated[
    float, model_option(metavar="RATE", help="The rate of infection along one edge.", show_default=True)
]
Window = Annotated[
    float | None,
    model_option(metavar="TIME", help="Follow a timed contact list, in windows of this length."),
]
MethodName = Annotated[str, method_option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Closure = Annotated[str, method_option(metavar="NAME", help="How lrdmp2 closes 4-cliques: min or mean.")]
Memory = Annotated[int, method_option(metavar="N", help="Susceptible stages, for pair and triplet.")]


@dataclass
class Disease:
    """A model, but for its rate of infection."""

    model: Annotated[str, model_option(metavar="NAME", help="SI, SIS, SIR, SIRS, SEIS or SEIRS.")] = "SIS"
    gamma: Annotated[
        float | None,
        model_option(metavar="RATE", help="The rate of recovery.", show_default=str(USUAL_RATES["gamma"])),
    ] = None
    sigma: Annotated[
        float | None, model_option(metavar="RATE", help="The rate at which latency ends: SEIS, SEIRS.")
    ] = None
    rho: Annotated[
        float | None, model_option(metavar="RATE", help="The rate at which immunity wanes: SIRS, SEIRS.")
    ] = None
    weights: Annotated[
        bool, model_option("--weights", help="Multiply beta by each edge's weight or number of contacts.")
    ] = False
    weight_column: Annotated[
        str | None, model_option(metavar="NAME", help="Take the weights from this column or attribute.")
    ] = None

    def __post_init__(self) -> None:
        self.model = self.model.upper()
        if self.weights and self.weight_column is None:
            self.weight_column = "weight"
        self.weights = self.weight_column is not None

    def rates(self, beta: float) -> dict[str, float]:
        """The model's rates by name, with none missing and none to spare."""
        from lrdmp_jax._models.catalogue import MODELS

        check_choice("model", self.model, MODELS)
        takes = {name: inspect.signature(make).parameters for name, make in MODELS.items()}
        given = {"beta": beta, "gamma": self.gamma, "sigma": self.sigma, "rho": self.rho}
        rates = {}
        for name, value in given.items():
            if name in takes[self.model]:
                if value is None and name not in USUAL_RATES:
                    raise ValueError(f"The {self.model} model needs --{name}: give it a rate.")
                rates[name] = USUAL_RATES[name] if value is None else value
                if not 0 <= rates[name] < math.inf:
                    raise ValueError(f"--{name} must be a finite rate of at least 0, not {value:g}.")
            elif value is not None:
                others = " or ".join(model for model in MODELS if name in takes[model])
                raise ValueError(f"{self.model} has no --{name}: leave it out, or choose --model {others}.")
        return rates

    def build(self, network: Network, beta: float, directed: bool, window: float | None = None) -> "Model":
        from lrdmp_jax._models.catalogue import MODELS

        rates: dict[str, Any] = self.rates(beta)
        if window is not None:
            rates["beta"] = network.contact_schedule(beta, window=window, attribute=self.weight_column)
        elif self.weights or directed:
            rates["beta"] = beta * network.arc_values(self.weight_column)
        return MODELS[self.model](**rates)

    def facts(self, beta: float) -> dict[str, Any]:
        return {"model": self.model, "rates": self.rates(beta), "weights": self.weight_column}

    def describe(self, beta: float) -> str:
        values = {name: f"{value:g}" for name, value in self.rates(beta).items()}
        if self.weights:
            values["beta"] += f" x {printable(self.weight_column)}"
        return f"{self.model} with {', '.join(f'{name} = {value}' for name, value in values.items())}"


@dataclass
class Start:
    """Who is infected at time 0."""

    source: Annotated[
        list[str] | None,
        start_option(
            metavar="LABEL",
            help="A node that starts infected. Repeat for more.",
            show_default="the first node",
        ),
    ] = None
    p0: Annotated[
        float | None, start_option(metavar="P", help="The chance that any other node starts infected.")
    ] = None
    initial: Annotated[
        list[str] | None,
        start_option(metavar="NAME=P", help="The chance that it starts in another compartment: R=0.2."),
    ] = None

    def __post_init__(self) -> None:
        if self.p0 is not None and not 0 <= self.p0 <= 1:
            raise ValueError(f"--p0 is a probability, so it must lie in [0, 1], not {self.p0:g}.")

    def sources(self, network: Network) -> list[Any]:
        if self.source:
            return labels_named(network, self.source)
        return [network.labels[0]] if self.p0 is None else []

    def shares(self, network: Network) -> tuple[Float[np.ndarray, " nodes"], dict[str, np.ndarray]]:
        """`p0` and `initial`, as `solve` takes them."""
        sources = self.sources(network)
        initial = {
            name: network.node_values(dict.fromkeys(sources, 0.0), default=share)
            for name, share in self._others().items()
        }
        return network.node_values(dict.fromkeys(sources, 1.0), default=self.p0 or 0.0), initial

    def facts(self, network: Network) -> dict[str, Any]:
        return {"sources": self.sources(network), "p0": self.p0 or 0.0, "initial": self._others()}

    def describe(self, network: Network) -> str:
        sources = [printable(label) for label in self.sources(network)]
        parts = [f"{len(sources)} nodes"] if len(sources) > 5 else []
        if sources and not parts:
            parts.append(f"node{'s' * (len(sources) > 1)} {', '.join(sources)}")
        shares = ({} if self.p0 is None else {"p0": self.p0}) | self._others()
        return "from " + " and ".join(parts + [f"{name} = {share:g}" for name, share in shares.items()])

    def _others(self) -> dict[str, float]:
        shares = {}
        for text in self.initial or ():
            name, _, share = text.partition("=")
            try:
                shares[name.strip().upper()] = value = float(share)
            except ValueError:
                value = math.nan
            if not 0 <= value <= 1:
                raise ValueError(
                    f"--initial takes a compartment and a probability, as in R=0.2, not {text!r}."
                )
        return shares


@dataclass
class Times:
    """When to report."""

    until: Annotated[float, start_option(metavar="TIME", help="The last time.")] = 35.0
    step: Annotated[
        float | None,
        start_option(metavar="TIME", help="The time between reported values.", show_default="20 to 50 steps"),
    ] = None

    def __post_init__(self) -> None:
        check_positive("--until", self.until)
        check_positive("--step", self.step)
        if self.step is not None and self.until / self.step > _MOST_TIMES:
            raise ValueError(f"--step {self.step:g} gives over {_MOST_TIMES:,} times: choose a longer one.")

    def ts(self) -> Float[np.ndarray, " times"]:
        step = self.step or round_step(self.until, _MOST_INTERVALS)
        n_before_last = max(1, math.ceil(self.until / step - 1e-9))
        # Twelve digits turn 3 * 0.1 back into 0.3.
        return np.array([*(float(f"{k * step:.12g}") for k in range(n_before_last)), self.until])


def round_step(span: float, most_intervals: int) -> float:
    """The least of 1, 2, 5, 10, 20 and so on that cuts `span` into at most this many parts."""
    least = span / most_intervals
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))
