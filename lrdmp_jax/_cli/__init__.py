"""The `lrdmp` command.

A command is a function from groups of options to a `Report`, which `app` prints and saves. So that `--help`
is quick, nothing here imports JAX until a command runs.
"""

from lrdmp_jax._cli.process import main

__all__ = ["main"]
