"""The question of densities."""

from functools import partial

from ..question import Question
from ..values.accumulators import new_level_accumulators
from ..values.mixed_sums import sum_any_paths
from .calibration import calibrate_densities
from .counts import count_paths
from .dataset import COORDINATES, DENSITY_VARIABLES, DIMENSIONS, reduce_densities
from .layout import DensityLayout
from .plan import plan_densities
from .search import DensitySearch

DENSITIES = Question(
    name="densities",
    key="density",
    plan=plan_densities,
    calibrate=calibrate_densities,
    layout=DensityLayout,
    sum_paths=partial(sum_any_paths, otherwise=count_paths, are_counts=True),
    accumulators=partial(new_level_accumulators, kind=DensitySearch),
    reduce=reduce_densities,
    variables=DENSITY_VARIABLES,
    dimensions=[*DIMENSIONS, *COORDINATES],
)
