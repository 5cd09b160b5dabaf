"""Which figures a run of densities draws."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from ..gallery import SERIES_PER_MAP, Exhibit, slug, thinned
from ..select import points, series, words
from .plots import density_figure


def exhibits(results: xr.Dataset) -> Iterator[Exhibit]:
    for point, part in series(results):
        some = thinned(part, SERIES_PER_MAP)
        if part.sizes["alpha"] > 1 or part.sizes["time"] == 1:
            title = f"{words(point)}: at time {part['time'].values[-1]:g}"
            draw = partial(density_figure, some.isel(time=-1), title)
            yield Exhibit("alpha", f"density-{slug(words(point))}", title, draw)
        for where, at in points(some, ["alpha"]) if part.sizes["time"] > 1 else ():
            title = words(point | where)
            draw = partial(density_figure, thinned(at, SERIES_PER_MAP, "time"), title)
            yield Exhibit("time", f"density-{slug(title)}", title, draw)
