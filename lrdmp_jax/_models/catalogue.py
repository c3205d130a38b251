"""The standard models."""

from collections.abc import Callable

from lrdmp_jax._models.model import Model
from lrdmp_jax._models.rates import RateLike


def SI(beta: RateLike) -> Model:
    """Infection (S→I) with no recovery."""
    return _standard("SI", beta, {})


def SIS(beta: RateLike, gamma: RateLike) -> Model:
    """Infection (S→I), and recovery without immunity (I→S) at `gamma`."""
    return _standard("SI", beta, {"gamma: I->S": gamma})


def SIR(beta: RateLike, gamma: RateLike) -> Model:
    """Infection (S→I), and recovery with lasting immunity (I→R) at `gamma`."""
    return _standard("SIR", beta, {"gamma: I->R": gamma})


def SIRS(beta: RateLike, gamma: RateLike, rho: RateLike) -> Model:
    """SIR, with immunity that wanes (R→S) at `rho`."""
    return _standard("SIR", beta, {"gamma: I->R": gamma, "rho: R->S": rho})


def SEIS(beta: RateLike, gamma: RateLike, sigma: RateLike) -> Model:
    """SIS, with a latent stage that ends (E→I) at `sigma`."""
    return _standard("SEI", beta, {"gamma: I->S": gamma, "sigma: E->I": sigma})


def SEIRS(beta: RateLike, gamma: RateLike, sigma: RateLike, rho: RateLike) -> Model:
    """A latent stage that ends at `sigma`, recovery at `gamma`, and immunity that wanes at `rho`."""
    return _standard("SEIR", beta, {"gamma: I->R": gamma, "sigma: E->I": sigma, "rho: R->S": rho})


def _standard(letters: str, beta: RateLike, spontaneous: dict[str, RateLike]) -> Model:
    infection = {f"S->{letters[1]}": 1.0}
    return Model(
        tuple(letters), beta=beta, induced=infection, infectivity={"I": 1.0}, spontaneous=spontaneous
    )


MODELS: dict[str, Callable[..., Model]] = {
    model.__name__: model for model in (SI, SIS, SIR, SIRS, SEIS, SEIRS)
}
