"""The standard models.

In their equations, the letters are one node's probabilities, and the force is the rate at which its
neighbours infect it while it is susceptible.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from lrdmp_jax._models.model import Model
from lrdmp_jax._models.rates import RateLike

Stages: TypeAlias = Mapping[str, int] | None


def SI(beta: RateLike, *, stages: Stages = None, time_unit: str | None = None) -> Model:
    """Infection (S→I) with no recovery.

        dI/dt = force·S

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SI(beta=0.1)
        SI(beta=0.1)
    """
    return _standard("SI", beta, {}, stages, time_unit)


def SIS(beta: RateLike, gamma: RateLike, *, stages: Stages = None, time_unit: str | None = None) -> Model:
    """Infection (S→I), and recovery without immunity (I→S) at `gamma`.

        dI/dt = force·S − γI

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SIS(beta=0.1, gamma=0.05)
        SIS(beta=0.1, gamma=0.05)
    """
    return _standard("SI", beta, {"gamma: I->S": gamma}, stages, time_unit)


def SIR(beta: RateLike, gamma: RateLike, *, stages: Stages = None, time_unit: str | None = None) -> Model:
    """Infection (S→I), and recovery with lasting immunity (I→R) at `gamma`.

        dI/dt = force·S − γI,   dR/dt = γI

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SIR(beta=0.1, gamma=1 / 5, time_unit="day")
        SIR(beta=0.1, gamma=0.2, time_unit='day')
    """
    return _standard("SIR", beta, {"gamma: I->R": gamma}, stages, time_unit)


def SIRS(
    beta: RateLike, gamma: RateLike, rho: RateLike, *, stages: Stages = None, time_unit: str | None = None
) -> Model:
    """SIR, with immunity that wanes (R→S) at `rho`.

        dI/dt = force·S − γI,   dR/dt = γI − ρR

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SIRS(beta=0.1, gamma=0.2, rho=0.01)
        SIRS(beta=0.1, gamma=0.2, rho=0.01)
    """
    return _standard("SIR", beta, {"gamma: I->R": gamma, "rho: R->S": rho}, stages, time_unit)


def SEIS(
    beta: RateLike, gamma: RateLike, sigma: RateLike, *, stages: Stages = None, time_unit: str | None = None
) -> Model:
    """SIS, with a latent period that ends (E→I) at `sigma`.

        dE/dt = force·S − σE,   dI/dt = σE − γI

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SEIS(beta=0.1, gamma=0.2, sigma=0.5)
        SEIS(beta=0.1, gamma=0.2, sigma=0.5)
    """
    return _standard("SEI", beta, {"gamma: I->S": gamma, "sigma: E->I": sigma}, stages, time_unit)


def SEIR(
    beta: RateLike, gamma: RateLike, sigma: RateLike, *, stages: Stages = None, time_unit: str | None = None
) -> Model:
    """SIR, with a latent period that ends (E→I) at `sigma`.

        dE/dt = force·S − σE,   dI/dt = σE − γI,   dR/dt = γI

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SEIR(beta=0.1, gamma=0.2, sigma=0.5, stages={"E": 2, "I": 3})
        SEIR(beta=0.1, gamma=0.2, sigma=0.5, stages={'E': 2, 'I': 3})
    """
    return _standard("SEIR", beta, {"gamma: I->R": gamma, "sigma: E->I": sigma}, stages, time_unit)


def SEIRS(
    beta: RateLike,
    gamma: RateLike,
    sigma: RateLike,
    rho: RateLike,
    *,
    stages: Stages = None,
    time_unit: str | None = None,
) -> Model:
    """SEIR, with immunity that wanes (R→S) at `rho`.

        dE/dt = force·S − σE,   dI/dt = σE − γI,   dR/dt = γI − ρR

    Returns:
        A `Model`, which describes the forms of a rate, `stages` and `time_unit`.

    Examples:
        >>> lr.SEIRS(beta=0.1, gamma=0.2, sigma=0.5, rho=0.01)
        SEIRS(beta=0.1, gamma=0.2, sigma=0.5, rho=0.01)
    """
    return _standard(
        "SEIR", beta, {"gamma: I->R": gamma, "sigma: E->I": sigma, "rho: R->S": rho}, stages, time_unit
    )


def _standard(
    letters: str, beta: RateLike, spontaneous: dict[str, RateLike], stages: Stages, time_unit: str | None
) -> Model:
    return Model(
        tuple(letters),
        beta=beta,
        induced={f"S->{letters[1]}": 1.0},
        infectivity={"I": 1.0},
        spontaneous=spontaneous,
        stages=stages,
        time_unit=time_unit,
    )


MODELS: dict[str, Callable[..., Model]] = {
    model.__name__: model for model in (SI, SIS, SIR, SIRS, SEIS, SEIR, SEIRS)
}
