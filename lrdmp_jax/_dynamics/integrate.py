"""The calls to diffrax: an adaptive solve, and a replay of its steps from which derivatives are taken.

Time runs from 0 to 1 here. With a traced end, diffrax's guard against rounding takes seconds to compile.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.stepper import Krogstad
from lrdmp_jax._dynamics.system import System, make_system
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._reporting.progress import report_fraction
from lrdmp_jax._tracing.arrays import clipped_to_unit, negligible
from lrdmp_jax._tracing.status import Status, first_failure
from lrdmp_jax._tracing.storing import stored

_CHECKPOINT_BYTES = 2**30


class Run(NamedTuple):
    """What was saved at each time, how the solve ended, and (for derivatives) where its steps ended."""

    saved: list[Float[Array, "times count lanes"]]
    status: Int[Array, ""]
    n_steps: Int[Array, ""]
    step_ends: Float[Array, " max_steps"] | None


def integrate(
    problem: Problem, options: Options, direction: Problem | None = None, moves_start: bool = False
) -> Run:
    """Solve with error control.

    Steps that suit the solution need not suit its derivatives: a healthy network allows any step at all.
    So with a `direction`, the derivative along it rides along as a probe, under the same error control.
    """
    bad_input = problem.input_status()
    ts = _output_times(problem, bad_input)
    system: System | _Probed
    if direction is None:
        system, start = _set_up(problem, options, by_start=False)
    else:
        system, start = _probed(problem, options, direction, moves_start)
    controller = (_Controller if direction is None else _ProbedController)(
        problem.rtol,
        problem.atol,
        norm=_largest,
        dtmin=negligible(ts.dtype),
        dtmax=problem.max_step / _duration(problem),
        force_dtmin=False,
        factormax=5.0,
    )
    saves = [diffrax.SubSaveAt(ts=ts, fn=lambda t, y, args: args.output(y))]
    if direction is not None:
        saves.append(diffrax.SubSaveAt(steps=True, fn=lambda t, y, args: None))
    jumps = _jumps(problem)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        _solver(problem, options, estimates_error=True),
        0.0,
        1.0,
        _first_step(system, start, problem),
        start,
        system,
        saveat=diffrax.SaveAt(subs=saves),
        stepsize_controller=diffrax.ClipStepSizeController(controller, jump_ts=jumps)
        if jumps.size
        else controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=options.max_steps,
        throw=False,
        progress_meter=_Progress() if options.reports_progress else diffrax.NoProgressMeter(),
    )
    finished = solution.result == diffrax.RESULTS.successful
    status = first_failure(
        [
            (bad_input != 0, bad_input),
            (solution.result == diffrax.RESULTS.max_steps_reached, Status.OUT_OF_STEPS),
            (~finished, Status.STALLED),
        ]
    )
    step_ends = None if direction is None else solution.ts[1]
    return Run(solution.ys[0], status, solution.stats["num_steps"].astype(jnp.int32), step_ends)


def replay(
    problem: Problem,
    options: Options,
    status: Int[Array, ""],
    step_ends: Float[Array, " max_steps"],
    moves_start: bool,
    reverse: bool,
) -> list[Float[Array, "times count lanes"]]:
    """Take the steps of a run again, in a way that forward mode, or reverse mode, can differentiate."""
    field, start = _set_up(problem, options, moves_start)
    ts = _output_times(problem, status)
    # A failed solve has no steps to retrace.
    step_ends = jnp.where(status == 0, step_ends, 1)
    state_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(start))
    checkpoints = options.checkpoints or min(max(_CHECKPOINT_BYTES // state_bytes, 8), 64)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        _solver(problem, options, estimates_error=False),
        0.0,
        1.0,
        None,
        start,
        field,
        saveat=diffrax.SaveAt(ts=ts, fn=lambda t, y, args: args.output(y)),
        stepsize_controller=_Recorded(problem.rtol, problem.atol, _largest, step_ends, _jumps(problem)),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints) if reverse else diffrax.ForwardMode(),
        max_steps=options.max_steps,
        throw=False,
    ).ys


def _set_up(problem: Problem, options: Options, by_start: bool) -> tuple[System, Any]:
    scaled = eqx.tree_at(
        lambda p: [schedule.times for schedule in p.schedules],
        problem,
        replace_fn=lambda t: _jump_times(t, problem),
    )
    return make_system(scaled, options, _duration(problem), by_start)


def _duration(problem: Problem) -> Float[Array, ""]:
    end = jax.lax.stop_gradient(problem.ts[-1])
    return jnp.where(end > 0, end, negligible(end.dtype))


def _output_times(problem: Problem, status: Int[Array, ""]) -> Float[Array, " times"]:
    return jnp.where(status == 0, clipped_to_unit(problem.ts / _duration(problem)), 0)


def _jump_times(times: Float[Array, " jumps"], problem: Problem) -> Float[Array, " jumps"]:
    """A jump at the very end is put off, or it would reach the last stage of the last step."""
    scaled = times / _duration(problem)
    return jnp.where(scaled < 1 - 200 * jnp.finfo(times.dtype).eps, scaled, jnp.inf)


def _jumps(problem: Problem) -> Float[Array, " jumps"]:
    times = [_jump_times(schedule.times, problem) for schedule in problem.schedules]
    return jnp.sort(jnp.concatenate([problem.ts[:0], *times]))


def _solver(problem: Problem, options: Options, estimates_error: bool) -> diffrax.AbstractSolver:
    if options.solver is None:
        return Krogstad(estimates_error, checks_defect=problem.has_functions)
    adaptive = isinstance(options.solver, diffrax.AbstractAdaptiveSolver)
    return options.solver if adaptive else diffrax.HalfSolver(options.solver)


def _slope(t: Any, state: Any, system: Any) -> Any:
    return system.flow(t, state)[0]


def _largest(tree: Any) -> Float[Array, ""]:
    """The maximum norm. A root mean square would hide one seed among a million healthy nodes."""
    return jnp.stack(
        [jnp.max(stored(jnp.abs(leaf).ravel()), initial=0) for leaf in jax.tree.leaves(tree)]
    ).max()


def _first_step(system: Any, start: Any, problem: Problem) -> Float[Array, ""]:
    """A fraction of the time in which the fastest entry relaxes."""
    fastest = _largest(system.flow(jnp.zeros_like(problem.origin), start)[1])
    step = jnp.minimum(problem.rtol**0.25 / fastest, jnp.minimum(problem.max_step / _duration(problem), 1))
    return jax.lax.stop_gradient(jnp.where(step > 0, step, 1))


class _Probed(eqx.Module):
    """A field with its linearisation. The state is a pair: the value and its tangent."""

    field: System
    tangent: System

    def output(self, pair: Any) -> list[Lanes]:
        return self.field.output(pair[0])

    def node_part(self, pair: Any) -> Any:
        return (self.field.node_part(pair[0]),)

    @jax.jit
    def flow(self, t: Float[Array, ""], pair: Any) -> tuple[Any, Any]:
        state, probe = pair
        moving, fixed = eqx.partition(self.field, eqx.is_inexact_array)
        slope, change, decay = jax.jvp(
            lambda field, y: eqx.combine(field, fixed).flow(t, y, smooth=True),
            (moving, state),
            (self.tangent, probe),
            has_aux=True,
        )
        return (slope, change), (decay, decay)


class _Controller(diffrax.PIDController):
    """Holds the nodes to `atol`, and the other entries to no less than their rounding.

    The force on a node is a plain sum, so it is accurate however small. The other forces are differences.
    """

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, system: Any, error: Any, *rest: Any) -> Any:
        sizes = (self._sizes(y0, system), system.node_part(y0))
        y1, error = ((tree, system.node_part(tree)) for tree in (y1, error))
        return super().adapt_step_size(t0, t1, sizes, y1, system, error, *rest)

    def _sizes(self, state: Any, field: Any) -> Any:
        """What `rtol` is a part of."""
        largest = _largest(field.node_part(state))
        rounding = 25 * jnp.finfo(largest.dtype).eps * largest
        return jax.tree.map(lambda y: jnp.abs(y) + jnp.maximum(rounding - self.atol, 0) / self.rtol, state)


class _ProbedController(_Controller):
    """Holds the probe's error to its largest entry. Following each small one would double the steps."""

    def _sizes(self, pair: Any, system: Any) -> Any:
        state, probe = pair
        levelled = jax.tree.map(lambda leaf: jnp.full_like(leaf, _largest(probe)), probe)
        return super()._sizes(state, system.field), levelled


def _probed(problem: Problem, options: Options, direction: Problem, by_start: bool) -> tuple[_Probed, Any]:
    moving, fixed = eqx.partition(problem, eqx.is_inexact_array)

    def set_up(moving: Problem) -> tuple[Any, Any]:
        return eqx.partition(_set_up(eqx.combine(moving, fixed), options, by_start), eqx.is_inexact_array)

    values, (tangent, probe), rest = jax.jvp(set_up, (moving,), (direction,), has_aux=True)
    field, start = eqx.combine(values, rest)
    return _Probed(field, tangent), (start, probe)


class _Recorded(diffrax.AbstractAdaptiveStepSizeController):
    """Steps that end where those of an earlier solve did. The ends at jumps move with the jumps."""

    # Implicit solvers take their tolerances from here.
    rtol: Any
    atol: Any
    norm: Any = eqx.field(static=True)
    ends: Float[Array, " max_steps"]
    jumps: Float[Array, " jumps"]

    def wrap(self, direction: Any) -> "_Recorded":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, *unused: Any) -> tuple[Array, Array]:
        return self._end(jnp.int32(0), t0)[0], jnp.int32(0)

    def adapt_step_size(self, t0: Any, t1: Any, *unused_then_step: Any) -> Any:
        step = unused_then_step[-1]
        at_jump = self._end(step, t0)[1]
        begin = t1 + jax.lax.stop_gradient(self.ends[step] - t1)
        return True, begin, self._end(step + 1, begin)[0], at_jump, step + 1, diffrax.RESULTS.successful

    def _end(self, step: Int[Array, ""], begin: Float[Array, ""]) -> tuple[Array, Bool[Array, ""] | bool]:
        end = self.ends[step]
        if not self.jumps.size:
            return end, False
        ahead = jnp.append(self.jumps, jnp.inf)
        jump = ahead[jnp.searchsorted(self.jumps, jax.lax.stop_gradient(begin), side="right")]
        at_jump, held = (jump <= end) & (jump < jnp.inf), jax.lax.stop_gradient(jump)
        return jnp.where(at_jump, eqxi.prevbefore(held) + (jump - held), end), at_jump


class _Progress(diffrax.AbstractProgressMeter):
    def init(self) -> None:
        return None

    def step(self, state: None, progress: Any) -> None:
        jax.debug.callback(report_fraction, progress)

    def close(self, state: None) -> None:
        return None
