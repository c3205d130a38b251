"""Turn `method=` and `closure=` into one way of finding a threshold, and choose one where none is named."""

from typing import NamedTuple

from lrdmp_jax._diagnosis.cautions import warn
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import BUILT_IN, MethodLike, as_method, default_methods, has_option
from lrdmp_jax._methods.clusters import Pair
from lrdmp_jax._models import SIS, Model
from lrdmp_jax._models.model import check_is_model
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._thresholds.estimates import ESTIMATES, Estimate


class ThresholdMethod(NamedTuple):
    """A way to find a threshold. It is hashable, so it can select a compiled program.

    Attributes:
        name: What the result reports as its `method`.
        equations: The method that is linearised, and whose tables the graph must hold.
        drawn: Whether the closure of each 4-clique is drawn at random.
        estimate: What turns the threshold of the equations into an estimate of the simulated one.
    """

    name: str
    equations: AbstractMethod
    drawn: bool = False
    estimate: Estimate | None = None


def has_threshold(kind: type[AbstractMethod]) -> bool:
    return kind.generation is not AbstractMethod.generation


# Each name that `threshold` takes, with the name of the equations behind it.
THRESHOLD_METHODS = {name: name for name, kind in BUILT_IN.items() if has_threshold(kind)}
THRESHOLD_METHODS |= dict.fromkeys(ESTIMATES, Pair.name)


def choose_threshold(
    method: MethodLike | ThresholdMethod | None, model: Model | None, closure: str | None = None
) -> ThresholdMethod:
    """The method that was named, or else the best for the model that has a threshold.

    It warns if the method does not suit the model. A `ThresholdMethod` has been through here before, and is
    returned without a word.
    """
    if isinstance(method, ThresholdMethod):
        return method
    model = SIS(1.0, 1.0) if model is None else model
    check_is_model(model)
    if closure is not None:
        check_choice("closure", closure, ("mean", "random", "min"))
    if method is None:
        method = next(name for name in default_methods(model) if name in THRESHOLD_METHODS)
    if isinstance(method, str) and method not in BUILT_IN:
        check_choice("method", method, THRESHOLD_METHODS)
        return ThresholdMethod(method, Pair(), estimate=ESTIMATES[method])

    drawn = closure == "random"
    equations = as_method(method, "mean" if drawn else closure, smooth=True)
    if not has_threshold(type(equations)):
        raise ValueError(
            f"{equations.name!r} has no reliable threshold: use 'finite_size', 'pair' or 'lrdmp2', or leave "
            "the method out. A method of your own needs a `generation`."
        )
    warn(equations.cautions(model))
    return ThresholdMethod(equations.name, equations, drawn and has_option(method, "closure"))
