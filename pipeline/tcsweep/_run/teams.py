"""Divide a sweep's jobs into *teams*, whose members can share each chunk's pass through the kernel."""

from collections.abc import Iterator, Mapping

from toolz import concat, groupby

from .._kernel import memory
from .._kernel.assembly import apart_from_its_schemes, pass_key
from .._kernel.job import Job
from .._machine.stage import LANES, ROWS
from .._planning import cost

# In a team of this many, the clock and the noises take about a tenth of the time. A larger one would save little more,
# and its rows would no longer fit in the processor's cache.
_MOST_JOBS = 12
_MOST_VALUES = 2**21  # A pass may hold this many floats, which is a twentieth of a worker's usual memory.
_MOST_SECONDS = 300  # A longer task would lose much work to a kill, and might outlast a job of a batch queue.
_STATES_BESIDE_X = 16  # A solver, its counter and its distance have about so many states beyond three for each of x.


def _values(job: Job) -> int:
    """Count roughly the floats that a job adds to a pass: its rows, its results, its records and its delay lines."""
    in_a_reading = 1 + len(job.start) + job.monitored_states
    in_a_path = _STATES_BESIDE_X + job.noises + in_a_reading * (3 + len(job.times))
    on_a_grid = job.chunk * in_a_path + LANES * ROWS * in_a_reading
    return len(job.grids) * on_a_grid + 2 * LANES * sum(memory.capacities(job).values())


def teams(jobs: Mapping[str, Job]) -> Iterator[tuple[str, ...]]:
    """Yield the identities in each team. Jobs that differ only in their schemes adjoin, to share a reference."""
    for alike in groupby(lambda identity: pass_key(jobs[identity]) or identity, jobs).values():
        in_order = list(concat(groupby(lambda identity: apart_from_its_schemes(jobs[identity]), alike).values()))
        values = max(_values(jobs[identity]) for identity in alike)
        seconds = max(cost.seconds(jobs[identity], jobs[identity].chunk) for identity in alike)
        size = max(1, min(_MOST_JOBS, _MOST_VALUES // values, int(_MOST_SECONDS / seconds)))
        count = -(-len(alike) // size)
        for i in range(count):
            yield tuple(in_order[i * len(alike) // count : (i + 1) * len(alike) // count])
