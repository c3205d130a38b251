"""The calls to diffrax: an adaptive solve, and a replay of its steps from which derivatives are taken."""

from collections.abc import Collection
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lrdmp_jax._dynamics.clock import output_times, set_up
from lrdmp_jax._dynamics.controllers import as_recorded, by_errors
from lrdmp_jax._dynamics.probe import set_up_probed
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.reverse import Course, reversible_outputs
from lrdmp_jax._dynamics.stepper import Krogstad
from lrdmp_jax._graph.integrity import is_damaged
from lrdmp_jax._reporting.progress import report_fraction
from lrdmp_jax._tracing.status import Status, first_failure

_CHECKPOINT_BYTES = 2**30


class Run(NamedTuple):
    """What the system saved at each time, how the solve ended, and (if recorded) where its steps ended."""

    saved: Any
    status: Int[Array, ""]
    n_steps: Int[Array, ""]
    step_ends: Float[Array, " max_steps"] | None


def integrate(problem: Problem, options: Options, moving: Collection[int] | None = None) -> Run:
    """Solve with error control.

    `moving` gives the positions of the problem's leaves by which derivatives will be taken. The steps then
    suit those derivatives too, and are recorded.
    """
    bad_input = jnp.where(is_damaged(problem.graph), int(Status.BAD_GRAPH), problem.input_status())
    system, start = (
        set_up(problem, options, False) if moving is None else set_up_probed(problem, options, moving)
    )
    solution = _diffeqsolve(
        system,
        start,
        output_times(problem, bad_input),
        records=moving is not None,
        adjoint=diffrax.ForwardMode(),
        solver=_solver(problem, options, estimates_error=True),
        stepsize_controller=by_errors(problem),
        max_steps=options.max_steps,
        progress_meter=_Progress() if options.reports_progress else diffrax.NoProgressMeter(),
    )
    status = first_failure(
        [
            (bad_input != 0, bad_input),
            (solution.result == diffrax.RESULTS.max_steps_reached, Status.OUT_OF_STEPS),
            (solution.result != diffrax.RESULTS.successful, Status.STALLED),
        ]
    )
    step_ends = None if moving is None else solution.ts[1]
    return Run(solution.ys[0], status, solution.stats["num_steps"].astype(jnp.int32), step_ends)


def run_shapes(problem: Problem, options: Options) -> Run:
    """The shapes of what `integrate` returns when it records, found without tracing its loop."""

    def output(problem: Problem) -> Any:
        system, start = set_up(problem, options, False)
        return system.output(start)

    saved = jax.tree.map(
        lambda one: jax.ShapeDtypeStruct((len(problem.ts), *one.shape), one.dtype),
        jax.eval_shape(output, problem),
    )
    count: Any = jax.ShapeDtypeStruct((), jnp.int32)
    step_ends: Any = jax.ShapeDtypeStruct((options.max_steps,), problem.ts.dtype)
    return Run(saved, count, count, step_ends)


def replay(
    problem: Problem,
    options: Options,
    status: Int[Array, ""],
    step_ends: Float[Array, " max_steps"],
    by_start: bool,
    reverse: bool,
) -> Any:
    """Take the steps of a run again, in a way that forward mode, or reverse mode, can differentiate."""
    system, start = set_up(problem, options, by_start)
    state_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(start))
    checkpoints = options.checkpoints or min(max(_CHECKPOINT_BYTES // state_bytes, 8), 64)
    ts, solver = output_times(problem, status), _solver(problem, options, estimates_error=False)
    # A failed solve has no steps worth taking again.
    steps = as_recorded(problem, jnp.where(status == 0, step_ends, 1))
    if reverse and isinstance(solver, Krogstad):
        n_steps = jnp.sum(steps.ends < 1, dtype=jnp.int32) + 1
        return reversible_outputs((Course(system, solver, steps, n_steps, ts), start), checkpoints)
    # Another solver may carry values from step to step, which only diffrax's own adjoint follows.
    return _diffeqsolve(
        system,
        start,
        ts,
        records=False,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints) if reverse else diffrax.ForwardMode(),
        solver=solver,
        stepsize_controller=steps,
        max_steps=options.max_steps,
    ).ys[0]


def _diffeqsolve(
    system: Any, start: Any, ts: Float[Array, " times"], records: bool, adjoint: Any, **choices: Any
) -> Any:
    saves = [diffrax.SubSaveAt(ts=ts, fn=_output), *[diffrax.SubSaveAt(steps=True, fn=_nothing)] * records]
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        t0=0.0,
        t1=1.0,
        # diffrax would check a first step given here by calling back into Python. The controller gives it.
        dt0=None,
        y0=start,
        args=system,
        saveat=diffrax.SaveAt(subs=saves),
        adjoint=_WithUncheckedTimes(adjoint, ts),
        throw=False,
        **choices,
    )


class _WithUncheckedTimes(diffrax.AbstractAdjoint):
    """Hands diffrax's loop the output times as they were before diffrax checked their order.

    That check calls back into Python, and JAX keeps no such program in its disk cache. With its result
    unused it is dropped. `Problem.input_status` checks the same, and reports through the status.
    """

    adjoint: diffrax.AbstractAdjoint
    ts: Float[Array, " times"]

    def loop(self, *, saveat: diffrax.SaveAt, **rest: Any) -> Any:
        return self.adjoint.loop(saveat=eqx.tree_at(lambda s: s.subs[0].ts, saveat, self.ts), **rest)


def _solver(problem: Problem, options: Options, estimates_error: bool) -> diffrax.AbstractSolver:
    if options.solver is None:
        return Krogstad(estimates_error, checks_defect=problem.has_functions)
    adaptive = isinstance(options.solver, diffrax.AbstractAdaptiveSolver)
    return options.solver if adaptive else diffrax.HalfSolver(options.solver)


def _slope(t: Any, state: Any, system: Any) -> Any:
    return system.flow(t, state)[0]


def _output(t: Any, state: Any, system: Any) -> Any:
    return system.output(state)


def _nothing(t: Any, state: Any, system: Any) -> None:
    return None


class _Progress(diffrax.AbstractProgressMeter):
    def init(self) -> None:
        return None

    def step(self, state: None, progress: Any) -> None:
        jax.debug.callback(report_fraction, progress)

    def close(self, state: None) -> None:
        return None
