"""Turn `method=`, `closure=` and `memory=` into one method, and choose one where none is named."""

import dataclasses
from typing import TypeAlias

from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.clusters import Pair, Triplet
from lrdmp_jax._methods.lrdmp import QMF, RDMP, LrDMP1, LrDMP2
from lrdmp_jax._methods.lrdmp3 import LrDMP3
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import check_choice

MethodLike: TypeAlias = str | AbstractMethod

BUILT_IN: dict[str, type[AbstractMethod]] = {
    kind.name: kind for kind in (QMF, RDMP, LrDMP1, LrDMP2, LrDMP3, Pair, Triplet)
}


def as_method(
    method: MethodLike, closure: str | None = None, memory: int = 1, *, smooth: bool = False
) -> AbstractMethod:
    """The method with this name and these options, or the user's own object, checked.

    Args:
        method: A name or an object.
        closure: For the methods that have one. The others ignore it.
        memory: For the methods that have one. The others refuse more than 1.
        smooth: Whether the default closure is `"mean"`, as it is for chance and for decisions.
    """
    if closure is not None:
        check_choice("closure", closure, ("min", "mean"))
    if isinstance(memory, bool) or not hasattr(memory, "__index__") or memory < 1:
        raise ValueError(f"memory must be a whole number of at least 1, not {memory!r}.")
    if isinstance(method, type) and issubclass(method, AbstractMethod):
        raise ValueError(f"method must be an instance, not a class: pass {method.__name__}().")
    if isinstance(method, AbstractMethod):
        if closure is not None or memory != 1:
            raise ValueError(
                "closure and memory apply to a method given by name. An object carries its own options: "
                "leave them out."
            )
        return _checked(method)
    check_choice("method", method, BUILT_IN)
    if memory > 1 and not has_option(method, "memory"):
        takers = " and ".join(repr(name) for name in BUILT_IN if has_option(name, "memory"))
        raise ValueError(f"memory applies to {takers} only: leave it at 1 for {method!r}.")
    options = {"closure": closure or ("mean" if smooth else "min"), "memory": int(memory)}
    return BUILT_IN[method](**{key: value for key, value in options.items() if has_option(method, key)})


def has_option(method: MethodLike, option: str) -> bool:
    """Whether `method` names a built-in method that takes `closure` or `memory`."""
    kind = BUILT_IN.get(method) if isinstance(method, str) else None
    return kind is not None and any(field.name == option for field in dataclasses.fields(kind))


def default_methods(model: Model) -> tuple[str, ...]:
    """The methods that suit a model, the most accurate first. The first that fits in memory is used.

    Messages let an arc infect again and again, which is right only if its receiver is soon susceptible
    again, as in SIS. With immunity, latency or no recovery, the cluster closures are more accurate.
    """
    recovers = any(move.target == 0 for move in model.spontaneous)
    return ("lrdmp2",) if len(model.compartments) == 2 and recovers else ("triplet", "pair")


def _checked(method: AbstractMethod) -> AbstractMethod:
    try:
        hash(method)
    except TypeError:
        raise ValueError(
            f"The fields of {type(method).__name__} must be hashable, since they select a compiled program: "
            "use numbers, strings and tuples, and build arrays in own_tables."
        ) from None
    if tuple(method.tables) not in ((), ("triangles",), ("triangles", "cliques")):
        raise ValueError(
            f"{type(method).__name__}.tables must be (), ('triangles',) or ('triangles', 'cliques'), "
            f"not {method.tables!r}."
        )
    return method
