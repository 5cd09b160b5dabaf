"""The question of values."""

from ..question import Question
from .accumulators import new_level_accumulators
from .calibration import calibrate_estimates
from .dataset import ESTIMATE_VARIABLES, reduce_estimates
from .layout import EstimateLayout
from .mixed_sums import sum_any_paths
from .plan import plan_estimates

VALUES = Question(
    name="values",
    key="accuracy",
    plan=plan_estimates,
    calibrate=calibrate_estimates,
    layout=EstimateLayout,
    sum_paths=sum_any_paths,
    accumulators=new_level_accumulators,
    reduce=reduce_estimates,
    variables=ESTIMATE_VARIABLES,
    dimensions=["time"],
)
