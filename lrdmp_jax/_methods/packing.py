"""How a message method stores a distribution over compartments.

The first compartment is not stored. It is what the others leave, and storing it instead of one of them
would round away the small probabilities from which an outbreak grows.

Where infection leads to several compartments, a hub's large force moves all of them at once, and the
stepper, which only treats each entry's own decay exactly, would need tiny steps. So the first of them
stores their sum, and each other one stores its excess over its usual part of that sum. The force then
moves the sum alone.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme
from lrdmp_jax._tracing.arrays import ratio


def targets(scheme: Scheme) -> list[int]:
    """The compartments to which infection leads from the first."""
    steps = scheme.induced
    return list(dict.fromkeys(target for source, target in steps if source == 0)) or [steps[0][1]]


def pack(scheme: Scheme, rates: Rates, shares: Sequence[Lanes]) -> tuple[Lanes, ...]:
    """The stored form of every compartment but the first. It is linear, so it packs slopes too."""
    packed = dict(enumerate(shares, 1))
    parts, first = _parts(scheme, rates), targets(scheme)[0]
    packed[first] = sum((packed[target] for target in parts), packed[first])
    return tuple(x - parts[c] * packed[first] if c in parts else x for c, x in packed.items())


def unpack(scheme: Scheme, rates: Rates, packed: Sequence[Lanes]) -> list[Lanes]:
    """Every compartment's probability, the first included."""
    shares = dict(enumerate(packed, 1))
    parts, first = _parts(scheme, rates), targets(scheme)[0]
    rest = 1 - sum((share for c, share in shares.items() if c not in parts), jnp.zeros_like(packed[0]))
    for target, part in parts.items():
        shares[target] += part * packed[first - 1]
        shares[first] -= shares[target]
    return [rest, *shares.values()]


def _parts(scheme: Scheme, rates: Rates) -> dict[int, Float[Array, ""]]:
    """The share of new infections that goes to each target but the first."""
    moves = list(zip(scheme.induced, rates.susceptibility, strict=True))
    pull = {c: sum((f for step, f in moves if step == (0, c)), 0 * moves[0][1]) for c in targets(scheme)}
    return {target: ratio(pull[target], sum(pull.values())) for target in targets(scheme)[1:]}
