"""Time the whole process `lrdmp solve karate` beside `python -c "import diffrax"`.

The first run compiles, into an empty cache. The later runs alternate, and the shortest of each counts.

    python benchmarks/startup.py [--repeats N] [--json]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import Any

COMMANDS = {
    "import diffrax": ["-c", "import diffrax"],
    "lrdmp solve karate": ["-m", "lrdmp_jax", "solve", "karate"],
    "lrdmp --help": ["-m", "lrdmp_jax", "--help"],
}
CLOCKS = ("seconds", "cpu_seconds")


def timed(arguments: Sequence[str], environment: Mapping[str, str]) -> dict[str, float]:
    """The wall time and the CPU time of one Python process. Windows reports no CPU time."""
    before, began = os.times(), time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL, check=True)
    seconds, after = time.perf_counter() - began, os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    return {"seconds": seconds, "cpu_seconds": spent}


def measure(repeats: int = 5) -> dict[str, Any]:
    """Each command's best times, those of the first solve, and the later solves' ratio to the import."""
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has bytecode, as diffrax does, so a checkout must be allowed to write it.
        unwanted = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR")
        environment = {name: value for name, value in os.environ.items() if name not in unwanted}
        environment["LRDMP_CACHE"] = cache
        first = timed(COMMANDS["lrdmp solve karate"], environment)
        rounds = [
            {name: timed(words, environment) for name, words in COMMANDS.items()} for _ in range(repeats)
        ]
    best = {name: {clock: min(r[name][clock] for r in rounds) for clock in CLOCKS} for name in COMMANDS}
    ours, peer = best["lrdmp solve karate"], best["import diffrax"]
    ratios = {clock: ours[clock] / peer[clock] if peer[clock] else None for clock in CLOCKS}
    return {"first_run": first, "best": best, "ratio": ratios["seconds"], "cpu_ratio": ratios["cpu_seconds"]}


def show(figures: dict[str, Any]) -> None:
    print(f"{'':32}{'wall (s)':>9}{'CPU (s)':>9}")
    for name, times in {"lrdmp solve karate, first run": figures["first_run"], **figures["best"]}.items():
        print(f"{name:32}{times['seconds']:9.2f}{times['cpu_seconds']:9.2f}")
    by_cpu = f" ({figures['cpu_ratio']:.2f} by CPU time)" if figures["cpu_ratio"] else ""
    print(f"A later solve takes {figures['ratio']:.2f} times as long as the import{by_cpu}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time the command line's start-up.")
    parser.add_argument("--repeats", type=int, default=5, help="how often to time each command")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    arguments = parser.parse_args()
    measured = measure(arguments.repeats)
    if arguments.json:
        print(json.dumps(measured))
    else:
        show(measured)
