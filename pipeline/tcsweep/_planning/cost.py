"""The cost model: rough running times, to plan with and to refuse what could never finish.

A path's cost is a fixed part, plus its events times the cost of drawing one, plus its rows times the cost of all
solvers' steps, plus its jumps. The constants were fitted to the benchmarks.
"""

from .._clocks.noise import KINDS
from .._functionals.past import Delay
from .._kernel.job import Job, Method
from .._kernel.subordinated import Subordinated
from .._machine.stage import LANES, ROWS
from .._trace.program import Program

# Nanoseconds on one core of the Zen 4 in docs/performance.md.
_PER_NOISE = 3.5
_PER_OPERATION = 0.04
_PER_SPLIT_GRID = 3.0  # in each row
_PER_PATH = 1500.0  # with its errors
_PER_ESTIMATED_PATH, _PER_VALUE = 150.0, 15.0  # and for each thing that is recorded or observed
_PER_BRIDGED_STEP, _PER_MARCHED_PATH = 2.0, 30.0  # where coarse grids take only their own steps
_PER_JUMP = 40.0  # a lane waits for the others' jumps
_PER_SOURCE = 40  # operations, for a transition in each row
_BUSIEST_LANE = 3.4  # over the mean, where every lane has jumps: the largest of 16 exponentials
SECONDS_PER_TASK = 0.008


def operations_per_step(method: Method | Program) -> float:
    """Count a step's operations. A loop whose limit varies, as near the edge of a root, is taken only now and then."""
    step, rounds = (method.step, method.rounds_near_edges) if isinstance(method, Method) else (method, 0.0)
    loops = (one for one in step.instructions if one.op == "loop")
    varying = (one for one in loops if rounds and step.instructions[one.args[0]].op != "constant")
    return step.cost + (rounds - 1) * sum(one.cost for one in varying)


def seconds_per_path(job: Job) -> float:
    """Predict the processor time for one path of a job, on all its grids."""
    levels, clock = len(job.ladder.cells), job.clock
    references = levels if job.ladder.reference == "next" and job.reference != job.method else 1
    operations = levels * operations_per_step(job.method) + references * operations_per_step(job.reference)
    monitored = sum(monitor.functional.cost(monitor.program.cost) for monitor in job.monitors)
    monitored += sum(Delay().cost(one.cost) for one in job.delays)
    monitored += sum(_PER_SOURCE + (one.rate or one.size).cost for one in job.transitions)
    operations += (levels + references) * monitored
    draws = job.noises + len(list(job.areas.parts())) + sum(monitor.functional.draws for monitor in job.monitors)
    draws += sum(KINDS[noise.kind].extra_draws for noise in job.columns)
    per_row = 2 + levels * (2 + 0.4 * len(job.start)) + _PER_OPERATION * operations
    per_row += _PER_SPLIT_GRID * len(job.ladder.splits)
    per_draw = clock.nanoseconds + _PER_NOISE * draws / clock.stride
    events = clock.events + min(ROWS / 2, 2 + clock.events**0.5)
    rows = events / clock.stride
    rows += job.interrupted
    if job.every_cell:  # the clock and the noises run whenever one lane needs them
        rows += job.ladder.base
        events = min(LANES * events, rows * clock.stride)
    jumps = _PER_JUMP * min(count := jump_count(job), (_BUSIEST_LANE * count + events) / LANES)
    has_whole_steps = isinstance(job, Subordinated) and not job.sees_fine_rows
    if job.transitions:  # each solver takes them, and a coarse one again for each partial step
        jumps *= references + sum(1 if has_whole_steps else 2 << k for k in range(levels))
        jumps *= len(job.transitions) if any(one.varies for one in job.transitions) else 1
    if isinstance(job, Subordinated) and has_whole_steps:
        steps = _PER_BRIDGED_STEP * draws * job.events + _PER_OPERATION * operations / len(job.grids) * sum(job.grids)
        return 1e-9 * (_PER_MARCHED_PATH + _PER_VALUE * job.values_in_a_path + steps + jumps)
    fixed = _PER_PATH
    if job.times and (job.observables or job.moments):
        observables = job.observables or Program.of([])
        values = (1 + levels) * (1 + len(job.start) + job.monitored_states + len(observables.outputs))
        per_time = _PER_VALUE * values + 10 * observables.cost * _PER_OPERATION
        fixed = (_PER_PATH if job.moments else _PER_ESTIMATED_PATH) + len(job.times) * per_time
    return 1e-9 * (fixed + events * per_draw + rows * per_row + jumps)


def jump_rates(job: Job) -> list[float]:
    return [rate for noise in job.columns if (rate := KINDS[noise.kind].law(noise.number).rate)]


def jump_count(job: Job) -> float:
    """Count the jumps in a typical path."""
    return sum(jump_rates(job)) * job.clock.typical_end + sum(job.typical_jumps)


def seconds(job: Job, paths: int) -> float:
    """Predict the processor time for so many paths, with the overhead of their tasks."""
    return paths * seconds_per_path(job) + -(-paths // job.chunk) * SECONDS_PER_TASK
