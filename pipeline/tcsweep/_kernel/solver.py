"""The stages of the solvers: a scheme on one grid, an exact solution, and the distance between two paths.

A solver is a scheme running on one grid, and a cell here is a cell of that grid. Each row is an event of the clock,
with its `rise`, the increment of E. An event *closes* the cell if D then leaves it, which a `skip` above 0 says.
docs/code.md has a worked example.
"""

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Literal

from .._clocks.areas import Areas, with_signs
from .._clocks.random import carried_random, carry_random
from .._clocks.timeline import cell_times
from .._clocks.tracing import either, loop
from .._clocks.transitions import Jumps, Lookout, Transition
from .._machine.stage import Stage, row, rows, stage, state, states
from .._trace.arrays import Vector, symbols
from .._trace.program import Program, numbered
from .._trace.step_ports import FLAGS, HAS_KEPT, KEPT, kept_count, uniforms
from .._trace.value import ZERO, Value, fma, lift, symbol, where
from .delays import delayed

_NEXT_TO_NO_RISE = 1e-100  # stands for dE = 0 in a scheme that divides by dE; its cube is still a normal float
_NEXT_TO_NOTHING = 1e-280  # an implicit step's result counts as 0 below this, a little before it would underflow
_ROUNDING = 1e-12  # a state within this relative distance of one of its fractions has only been moved off by rounding

# What becomes of a solver's partial steps. If they are "followed", as by a monitor, a path is lost with any of them.
# If they are only "shown" in its rows, that is left to whatever reads those. If they are "skipped", the rows of the
# events within a cell mean nothing.
PartialSteps = Literal["followed", "shown", "skipped"]


def _larger(so_far: Value, candidate: Value, counts: Value | None = None) -> Value:
    """Update a running maximum from 0, in the rows that `counts` if that is given. NaN is left to `poison`."""
    candidate = candidate if counts is None else where(counts, candidate, 0.0)
    return where(candidate > so_far, candidate, so_far)


def _nan_unless_finite(x: Iterable[Value]) -> Value:
    total = ZERO
    for component in x:
        total = fma(component, 0.0, total)
    return total


def losses(x: Iterable[Value], counts: Value | None = None) -> dict[str, Value]:
    """Return the outputs that mark a lost path. Each is 0 on a sound one.

    The row `lost` is NaN where x is not finite, and the state `poison` is NaN from the first such row on. If
    `counts` is given, only the rows in which it holds can make the path lost.
    """
    lost = _nan_unless_finite(x)
    return {"row:lost": lost, "state:poison": state("poison") + (lost if counts is None else where(counts, lost, 0.0))}


def flags(step: Program) -> list[str]:
    """List the flags that a traced scheme can raise: that it truncated the state, or that it found no root."""
    last = (step.instructions[output] for output in step.outputs[-len(FLAGS) :])
    return [name for name, flag in zip(FLAGS, last, strict=True) if flag.op != "constant" or flag.data]


def _end_of_event() -> Value:
    """Return the time at which the finest grid's current cell ends. The row `time` is that cell's middle."""
    end = row("time") + 0.5 * symbol("finest_step")
    return where(end < symbol("horizon"), end, symbol("horizon"))


def _timed_inputs(step: Program, inputs: dict[str, Value], closes: Value) -> dict[str, Value]:
    """Adapt a step's inputs to a model with a dt drift, which takes a step also where E does not rise.

    A partial step takes only the time that has passed. Where dE is 0, the space-time areas would be 0/0, and so would
    whatever the scheme divides by dE.
    """
    rise, passed = inputs["dE"], where(closes, symbol("dt"), _end_of_event() - inputs["t"])
    changed = {name: where(rise > 0, area, 0.0) for name, area in inputs.items() if name.startswith("H")}
    if step.feeds(["dE"], ("div", "log", "pow")):
        changed["dE"] = where(rise > 0, rise, _NEXT_TO_NO_RISE)
    return inputs | changed | {"dt": passed, "t_next": where(closes, inputs["t_next"], _end_of_event())}


def _as_fractions(denominators: tuple[float, ...], after: list[Value], before: list[Value]) -> list[Value]:
    """Put each state that has a denominator back on its nearest fraction, if only a move's rounding took it off."""
    tidied = list(after)
    for i, denominator in enumerate(denominators):
        if denominator:
            nearest = (after[i] * denominator + 0.5).floor() / denominator
            tolerance = _ROUNDING * (abs(after[i]) + abs(before[i]) + 1 / denominator)
            tidied[i] = where(abs(nearest - after[i]) <= tolerance, nearest, after[i])
    return tidied


@lru_cache(maxsize=64)
def uniforms_stage(names: tuple[str, ...]) -> Stage:
    """Return the stage that gives each of a grid's steps these uniform draws. All the events of a cell see the same."""
    random, outputs = carried_random(), {}
    for name in names:
        outputs[f"row:{name}"] = drawn = where(state(name) > 0, state(name), random.uniform())
        outputs[f"state:{name}"] = where(row("skip") > 0, 0.0, drawn)
    return stage(outputs | carry_random(random))


def _step_where(is_due: Value, step: Program, inputs: dict[str, Value]) -> list[Value]:
    """Trace a step that is skipped unless it is due on some path of the vector. Its outputs are 0 where it is not due.

    The inputs are made part of a loop's state, since whatever does not depend on that is computed before the loop.
    """
    read = {name: value for name, value in inputs.items() if name in step.inputs}
    zeros = [lift(0, step.instructions[output].kind) for output in step.outputs]

    def take(values: list[Value], _: list[Value]) -> tuple[list[list[Value]], bool]:
        return [values, list(step.trace(dict(zip(read, values, strict=True))))], True

    (_, outputs), _ = loop(take, (list(read.values()), zeros), where(is_due, 1.0, 0.0))
    return list(outputs)


def reversed_noises(bounce: Program | None, noises: int) -> list[int]:
    """List the noises whose sign a wall can change, with that of a velocity; see `_analysis/bounce.py`."""
    factors = () if bounce is None else bounce.outputs[len(bounce.outputs) - noises :]
    return [j for j, output in enumerate(factors) if bounce and bounce.instructions[output].op != "constant"]


@lru_cache(maxsize=64)
def scheme_stage(
    step: Program,
    dimension: int,
    noises: int,
    timed: bool,
    walls: Program | None,
    bounce: Program | None,
    denominators: tuple[float, ...],
    delays: tuple[Program, ...],
    transitions: tuple[Transition, ...],
    lookouts: tuple[Lookout, ...],
    partial_steps: PartialSteps,
) -> Stage:
    """Return the stage that runs a scheme on one grid. The other arguments are those of a `Method` and a `Job`.

    Every event gives a partial step from the cell's start, and the one that closes the cell is kept. Any transitions
    come first, the scheme steps from where they have led, and then the walls act.

    The row `x` is the partial step, and `free` is where it would have ended without the walls. The states are these:

    - `x`, `E` and `t` are the values at the cell's start, and `dE` and `dB` are the increments since then.
    - `steps` counts the steps, and `largest_rise` is the largest dE of one.
    - `poison` is NaN once the path has diverged. `truncated` and `failed` are 1 once the scheme has raised them.
    - `kept<k>` is what the last whole step remembered, once `has_kept` is 1.
    - `reversed<j>` is 1 while bounces have changed the sign of noise j, and `noise<j>.total` adds that noise up.
    """
    # Gather the step's inputs.
    x, closes = list(states("x", dimension)), row("skip") > 0
    rise, noise = state("dE") + row("rise"), states("dB", noises) + rows("dB", noises)
    areas, carried_areas = Areas.read_by([step]).gather(rise, closes)
    signs = {j: 1 - 2 * state(f"reversed{j}") for j in reversed_noises(bounce, noises)}
    signed_noise = numbered("dB", (dB * signs.get(j, 1) for j, dB in enumerate(noise)))
    inputs = {"dE": rise, "E": state("E")} | cell_times() | with_signs(areas, signs)
    moves, time = rise > 0, ZERO
    if timed:
        inputs, moves = _timed_inputs(step, inputs, closes), row("time") < symbol("horizon")
        time = where(moves, inputs["dt"], 0.0)
    past, delay_lines = delayed(delays, x)
    memory = [*numbered(KEPT, range(count)), HAS_KEPT] if (count := kept_count(step, dimension)) else []
    inputs |= past | {name: state(name) for name in memory} | {name: row(name) for name in uniforms(step)}

    # Take the jumps, and then the step.
    tidy = partial(_as_fractions, denominators)
    jumps = Jumps(transitions, lookouts, x, inputs, tidy, rise, time)
    step_inputs = inputs | numbered("x", jumps.x) | signed_noise
    if whole_steps_only := partial_steps == "skipped":
        moves &= closes
    *results, truncated, failed = _step_where(moves, step, step_inputs) if whole_steps_only else step.trace(step_inputs)
    stepped, to_keep = results[:dimension], numbered(KEPT, results[dimension:]) | {HAS_KEPT: 1.0}
    if "failed" in flags(step):  # no relative test of a root holds once a decay has underflowed
        stepped = [where(abs(new) < _NEXT_TO_NOTHING, 0.0, new) for new in stepped]
    after = free = either(moves, stepped, jumps.x)

    # Bring the result back within the walls.
    if bounce is not None:
        step_taken = {"dE": rise} | numbered("x", free) | numbered("y", jumps.x) | signed_noise
        bounced = list(bounce.trace(inputs | step_taken))
        after, free, factors = bounced[:dimension], bounced[dimension : 2 * dimension], bounced[2 * dimension :]
    elif walls is not None:
        after = list(walls.trace(numbered("x", free))[:dimension])
    after, free = tidy(after, x), tidy(free, x)

    outputs = {
        **numbered("row:x", after),
        **numbered("row:free", () if walls is None else free),
        **numbered("state:x", either(closes, after, x)),
        **numbered("state:dB", (where(closes, 0.0, component) for component in noise)),
        "state:dE": where(closes, 0.0, rise),
        "state:E": where(closes, row("E"), state("E")),
        "state:steps": where(moves & closes, state("steps") + 1, state("steps")),
        "state:largest_rise": _larger(state("largest_rise"), rise),
        **losses(after, counts=None if partial_steps == "followed" else closes),
        **{f"state:{name}": where(moves & closes, to_keep[name], state(name)) for name in memory},
        **carried_areas,
        **jumps.outputs,
        **delay_lines,
    }
    for j, sign in signs.items():
        outputs[f"state:reversed{j}"] = (1 - sign * where(closes, factors[j], 1.0)) / 2
        outputs[f"row:total{j}"] = outputs[f"state:noise{j}.total"] = state(f"noise{j}.total") + sign * row(f"dB{j}")
    if timed or delays or transitions or "t" in step.inputs:
        outputs["state:t"] = where(closes, row("time"), state("t"))
    for name, flag, counts in (("truncated", truncated, moves & closes), ("failed", failed, moves)):
        if name in flags(step):
            outputs[f"state:{name}"] = where(counts & flag, 1.0, state(name))
    return stage(outputs)


@lru_cache(maxsize=64)
def solution_stage(solution: Program, noises: int) -> Stage:
    """Return the stage that evaluates the model's exact solution after each event, from t, E, B(E) and the start."""
    inputs = numbered("B", rows("B", noises)) | numbered("x", symbols("start", len(solution.outputs)))
    x = solution.trace(inputs | {"E": row("E"), "t": _end_of_event()})
    return stage({**numbered("row:x", x), **numbered("state:x", x), "state:E": row("E"), **losses(x)})


@lru_cache(maxsize=64)
def hold(dimension: int) -> Stage:
    """Return the stage that writes a solver's x and E as of its last whole step, in the rows `held.*`.

    On operational steps, an output time can fall within a cell, where the solver's own rows have a partial step.
    """
    outputs = {}
    for name in ("E", *numbered("x", range(dimension))):
        outputs[f"state:{name}"] = outputs[f"row:held.{name}"] = where(row("skip") > 0, row(name), state(name))
    return stage(outputs)


@lru_cache(maxsize=64)
def distances(dimension: int, compared: Program | None, suprema: tuple[str, ...]) -> Stage:
    """Return the stage that keeps a level's largest squared distances from its reference, at the reference's points.

    It has a state for each of these metrics. "sup-continuous" is the distance of the level's partial step, and
    "sup-grid" is that of its whole steps. "sup-step" is only the distance of the value `held` since the cell's start.
    The metric of that name is the larger of the last two.

    The distances are between the states, or else between their images under `compared`. A state turns NaN if one of its
    distances is not finite, unless the solvers' own `poison` is sure to show that.
    """

    def image(x: Vector) -> Vector:
        return x if compared is None else compared.trace(numbered("x", x))

    reference, partial, held = rows("reference", dimension), rows("x", dimension), states("held", dimension)
    on_reference_grid, closes = row("reference_skip") > 0, row("skip") > 0
    to_partial, to_held = (_squared(image(reference) - image(x)) for x in (partial, held))
    # On an edge both paths move at the same instant, so the old value is never seen beside the new reference.
    held_is_seen = on_reference_grid & (row("edge") == 0)
    seen = {
        "sup-continuous": (to_partial, on_reference_grid),
        "sup-grid": (to_partial, closes),
        "sup-step": (to_held, held_is_seen),
    }
    outputs = {}
    for metric in suprema:
        distance, counts = seen[metric]
        largest = _larger(state(metric), distance, counts)
        may_fail_alone = compared is not None or metric == "sup-continuous"
        outputs[f"state:{metric}"] = fma(where(counts, distance, 0.0), 0.0, largest) if may_fail_alone else largest
    if "sup-step" in suprema:
        outputs |= numbered("state:held", either(closes, list(partial), list(held)))
    return stage(outputs)


def _squared(difference: Vector) -> Value:
    total = difference[0] * difference[0]
    for component in difference[1:]:
        total = fma(component, component, total)
    return total
