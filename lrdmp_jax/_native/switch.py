"""Whether a program for a CPU may call our machine code."""

import os
import sys
from typing import Any

import jaxlib

from lrdmp_jax._reporting.caches import SWITCHED_OFF

# `handler.ll` mirrors XLA's C structures, so it serves only the versions with which it has been tested.
_TESTED_JAXLIB = ("0.10", "0.11", "0.12")


def is_enabled() -> bool:
    """Whether programs for this machine's CPU are to use native loops."""
    return (
        os.environ.get("LRDMP_NATIVE", "").lower() not in SWITCHED_OFF
        and sys.platform in ("linux", "darwin")
        and ".".join(jaxlib.__version__.split(".")[:2]) in _TESTED_JAXLIB
    )


def may_call_native(context: Any) -> bool:
    """Whether the program that is being lowered may. An exported one runs where our code is not loaded."""
    return is_enabled() and not context.module_context.lowering_parameters.for_export
