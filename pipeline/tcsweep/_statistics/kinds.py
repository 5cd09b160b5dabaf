"""A sweep measures orders, or it estimates values. This is where the two part; the run and the store serve both."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from .dataset import reduce_orders
from .layout import BaseLayout, Layout
from .multilevel.dataset import reduce_estimates
from .multilevel.layout import EstimateLayout
from .multilevel.search import LevelTally, new_level_tallies
from .tally import Tally, new_ladder_tallies

AnyTally = (
    Tally | LevelTally
)  # each has `chain`, `cell.identity`, `sums`, `offer`, `added`, `due`, `wanted`, `expected`


def read_layout(text: str) -> BaseLayout:
    return (EstimateLayout if "accuracy" in json.loads(text) else Layout).model_validate_json(text)


def new_tallies(layout: Any) -> Mapping[str, AnyTally]:
    """One for each identity."""
    return new_level_tallies(layout) if isinstance(layout, EstimateLayout) else new_ladder_tallies(layout)


def reduce(layout: Any, tallies: Mapping[str, Any]) -> xr.Dataset:
    return reduce_estimates(layout, tallies) if isinstance(layout, EstimateLayout) else reduce_orders(layout, tallies)
