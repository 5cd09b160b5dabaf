"""Check a request for sample paths, and turn it into a job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .._clocks.samplers import sampler_key
from .._errors import SweepError, blame
from .._kernel.identity import identity
from .._kernel.job import EXACT_CELLS, Job, Ladder
from .._names import choose, find
from .._statistics.diagnostics import lattice_is_coarse
from .._statistics.layout import software_versions
from . import cost, text
from .catalogue import Catalogue
from .fields import Axis, Number, Table, Whole, plain, validate
from .jobs import CellClock, CellModel, build_method
from .ladder import count_cells
from .spec import Alpha, Horizon, Level, Positive, Seed, SweepTable
from .sweep import refuse_inline_code

DEFAULT_LEVEL = 10
_DEFAULT_TIMES = 4097
_MOST_TIMES = 10_000_000
_PARTS = ("model", "scheme", "clock")


class _Arguments(Table):
    alpha: Alpha
    level: Level | None = None
    dt: Positive | None = None
    paths: Annotated[Whole, Field(ge=1)]
    seed: Seed
    horizon: Horizon
    params: dict[str, Number] = Field(default={})
    times: Axis[Number] | None = None


@dataclass(frozen=True)
class PathRequest:
    job: Job
    paths: int
    times: NDArray[np.float64]
    states: NDArray[np.object_]
    coarse_lattice: bool
    provenance: dict[str, Any]  # arguments that give the same paths again
    versions: dict[str, str]

    @property
    def bytes_per_path(self) -> int:
        return 8 * len(self.times) * (1 + self.job.noises + len(self.states))

    @property
    def seconds_per_path(self) -> float:
        return cost.seconds_per_path(self.job)


def _catalogue(parts: Mapping[str, Any], file: Path | None) -> tuple[Catalogue, list[str]]:
    """A table given as a dict joins those of the sweep file, under the name "custom"."""
    keys: dict[str, Any] = {"grid": {"alpha": 1, "model": "unused"}}
    if file is not None:
        with blame(str(file)):
            found = plain(text.read(file))
            keys |= {f"{part}s": found[key] for part in _PARTS if (key := find(f"{part}s", found))}
            refuse_inline_code(validate(SweepTable, keys))
    for part, given in parts.items():
        if not isinstance(given, str):
            keys[f"{part}s"] = {"custom": plain(given)}
    names = [given if isinstance(given, str) else "custom" for given in parts.values()]
    return Catalogue(validate(SweepTable, keys), file.resolve().parent if file else Path.cwd()), names


def _spread_times(count: int | None, ladder: Ladder) -> NDArray[np.float64]:
    """Evenly, each moved to the nearest grid point."""
    if count is not None and not 2 <= count <= _MOST_TIMES:
        raise SweepError(f"needs 2 to {_MOST_TIMES:,} output times, or a list of them, not {count}")
    cells = float(ladder.base)
    points = np.unique(np.round(np.linspace(0, cells, min(count or _DEFAULT_TIMES, ladder.base + 1))))
    return np.array([float(f"{time:.15g}") for time in points * ladder.horizon / cells])  # 0.3, not 0.30000000000000004


def _listed_times(listed: list[float], ladder: Ladder, on_grid: bool) -> NDArray[np.float64]:
    times, step = np.array(listed), ladder.horizon / ladder.base
    if times[0] < 0 or times[-1] > ladder.horizon * (1 + 1e-12):
        raise SweepError(f"must lie between 0 and the horizon, {ladder.horizon:g}")
    off = times[~np.isclose(times / step, np.round(times / step), rtol=1e-12, atol=1e-6)]
    if on_grid and ladder.base <= EXACT_CELLS and len(off):
        below = np.floor(off[0] / step) * step
        raise SweepError(
            f"{off[0]:g} is no multiple of the step {step:g}; the nearest are {below:.13g} and {below + step:.13g}"
        )
    return times


def make_request(*, tables: Any, times: Any, **given: Any) -> PathRequest:
    parts = {part: given.pop(part) for part in _PARTS}
    counted = times is None or isinstance(times, int | np.integer)
    args = validate(_Arguments, plain(given | {"times": None if counted else times}))
    if args.dt is not None and args.level is not None:
        raise SweepError("give level or dt, not both")
    catalogue, names = _catalogue(parts, None if tables is None else Path(tables))
    named_model, scheme, named_clock = catalogue.model(names[0]), catalogue.scheme(names[1]), catalogue.clock(names[2])
    with blame("params"):
        params = {choose("parameter", name, named_model.parameters): value for name, value in args.params.items()}
    with blame("dt"):
        cells = (
            count_cells(args.dt, args.horizon)
            if args.dt
            else 2 ** (DEFAULT_LEVEL if args.level is None else args.level)
        )
    model, ladder = CellModel(named_model, params), Ladder(args.horizon, (), cells, "fixed")
    with blame("clock"):
        clock = CellClock(named_clock, args.alpha, {})
        settled = clock.on(ladder)
    method = build_method(scheme, {}, model, clock, ladder)
    job = Job(
        args.seed, args.paths, ladder, settled, model.model.start, model.model.noises, model.parameters, method, method
    )
    cost.refuse_if_endless(cost.seconds(job, args.paths), job)
    with blame("times"):
        output = (
            _listed_times(args.times, ladder, not named_clock.operational)
            if args.times
            else _spread_times(times, ladder)
        )
    tables_used = {
        "model": named_model.table,
        "scheme": scheme.table,
        "clock": named_clock.table | sampler_key([clock.sampler]),
    }
    return PathRequest(
        job=job,
        paths=args.paths,
        times=output,
        states=np.array(list(model.model.state), dtype=object),
        coarse_lattice=lattice_is_coarse(settled.lattice, clock.typical_rise(args.horizon / cells)),
        provenance=args.model_dump(exclude_none=True) | tables_used | ({"times": plain(times)} if counted else {}),
        versions=software_versions() | {"job": identity(job)},
    )
