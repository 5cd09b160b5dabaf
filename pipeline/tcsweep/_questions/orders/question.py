"""The question of orders."""

from ..question import Question
from .accumulators import new_accumulators
from .calibration import calibrate_orders
from .dataset import CELL_VARIABLES, LAW_VARIABLES, TIMED_VARIABLES, reduce_orders
from .layout import Layout
from .plan import plan_orders
from .sums import sum_paths, sum_together

ORDERS = Question(
    name="orders",
    key=None,
    plan=plan_orders,
    calibrate=calibrate_orders,
    layout=Layout,
    sum_paths=sum_paths,
    accumulators=new_accumulators,
    reduce=reduce_orders,
    variables=[*CELL_VARIABLES, *TIMED_VARIABLES, *LAW_VARIABLES],
    dimensions=["time"],
    sum_together=sum_together,
)
