"""The options that describe an epidemic: its model, its start, and the equations that follow it."""

import inspect
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._cli.contacts import Contacts as Contacts
from lrdmp_jax._cli.groups import panel
from lrdmp_jax._cli.reading import Reading, labels_named
from lrdmp_jax._cli.terminal import printable, working
from lrdmp_jax._cli.times import Times as Times
from lrdmp_jax._cli.times import round_step as round_step
from lrdmp_jax._methods.names import METHODS
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice

if TYPE_CHECKING:
    import jraph

    from lrdmp_jax._models import Model

model_option, start_option, method_option = panel("Model"), panel("Start and times"), panel("Method")
USUAL_RATES = {"beta": 0.1, "gamma": 0.05}


def _lower_case(name: str | None) -> str | None:
    return name and name.lower()


Beta = Annotated[
    float, model_option(metavar="RATE", help="The rate of infection along one edge.", show_default=True)
]
MethodName = Annotated[
    str | None,
    method_option(
        metavar="NAME",
        help=f"One of {', '.join(METHODS)}.",
        show_default="the best for the model",
        callback=_lower_case,
    ),
]
Closure = Annotated[
    str | None, method_option(metavar="NAME", help="How lrdmp2 closes 4-cliques: min or mean.")
]
Chance = Annotated[
    bool | None,
    method_option("--chance/--no-chance", help="Allow for outbreaks that die out early by chance."),
]
Survivors = Annotated[bool, method_option("--survivors", help="Average only the outbreaks that take off.")]
By = Annotated[
    str | None,
    panel("Output")(metavar="ATTRIBUTE", help="Give results by this attribute of the nodes, such as class."),
]
Incidence = Annotated[bool, panel("Output")("--incidence", help="Count the new infections in each interval.")]
Memory = Annotated[int, method_option(metavar="N", help="Susceptible stages, for pair and triplet.")]


def equations_for(
    reading: Reading, network: Network, model: "Model", method: str | None, memory: int = 1
) -> tuple[str, "jraph.GraphsTuple"]:
    """The method that was named, or else the best that fits in --memory-limit, and the graph for it."""
    from lrdmp_jax._methods.compile import resolve_method

    with working("Indexing the network"):
        resolved = resolve_method(network, model, method, memory=memory, memory_limit=reading.table_limit)
    return resolved.method.name, resolved.graph


@dataclass
class Disease:
    """A model, but for its rate of infection."""

    model: Annotated[str, model_option(metavar="NAME", help="SI, SIS, SIR, SIRS, SEIS, SEIR or SEIRS.")] = (
        "SIS"
    )
    gamma: Annotated[
        float | None,
        model_option(metavar="RATE", help="The rate of recovery.", show_default=str(USUAL_RATES["gamma"])),
    ] = None
    sigma: Annotated[
        float | None, model_option(metavar="RATE", help="The rate at which latency ends: SEIS, SEIR, SEIRS.")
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
    stages: Annotated[
        list[str] | None,
        model_option(
            metavar="NAME=N", help="Make a wait more regular, by splitting it into stages: E=2,I=3."
        ),
    ] = None
    time_unit: Annotated[
        str | None, model_option(metavar="UNIT", help="What the rates are per, such as day. Dates need it.")
    ] = None

    def __post_init__(self) -> None:
        from lrdmp_jax._models.units import unit_name

        self.model = self.model.upper()
        self.time_unit = None if self.time_unit is None else unit_name(self.time_unit)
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

    def build(
        self, network: Network, beta: float, directed: bool, contacts: Contacts | None = None
    ) -> "Model":
        from lrdmp_jax._models.catalogue import MODELS

        rates: dict[str, Any] = self.rates(beta)
        if contacts is not None and contacts.followed:
            rates["beta"] = contacts.schedule(network, beta, self.weight_column)
        elif self.weights or directed:
            rates["beta"] = beta * network.arc_values(self.weight_column)
        return MODELS[self.model](**rates, stages=self._stage_counts(), time_unit=self.time_unit)

    def facts(self, beta: float) -> dict[str, Any]:
        facts = {"model": self.model, "rates": self.rates(beta), "weights": self.weight_column}
        return facts | {"stages": self._stage_counts(), "time_unit": self.time_unit}

    def describe(self, beta: float) -> str:
        values = {name: f"{value:g}" for name, value in self.rates(beta).items()}
        if self.weights:
            values["beta"] += f" x {printable(self.weight_column)}"
        rates = ", ".join(f"{name} = {value}" for name, value in values.items())
        stages = "".join(f", {count} stages of {name}" for name, count in self._stage_counts().items())
        return f"{self.model} with {rates}{f' per {self.time_unit}' if self.time_unit else ''}{stages}"

    def _stage_counts(self) -> dict[str, int]:
        counts = {}
        for text in (part for given in self.stages or () for part in given.split(",")):
            name, _, count = text.partition("=")
            if not count.strip().isdecimal():
                raise ValueError(f"--stages takes compartments and counts, as in E=2,I=3, not {text!r}.")
            counts[name.strip().upper()] = int(count)
        return counts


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
