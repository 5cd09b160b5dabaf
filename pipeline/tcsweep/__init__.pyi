# The public API. __init__.py reads this file when the package is imported, so a name has to be listed here alone.
# The form "name as name" tells type checkers that the name is exported.

from . import ops as ops
from ._clocks.random import Random as Random
from ._clocks.subordinator import subordinator as subordinator
from ._errors import RunError as RunError
from ._errors import SweepError as SweepError
from ._errors import SweepWarning as SweepWarning
from ._estimate import density as density
from ._estimate import estimate as estimate
from ._methods.scheme import Step as Step
from ._methods.scheme import scheme as scheme
from ._present.densities.plots import plot_density as plot_density
from ._present.orders.curves import plot_collapse as plot_collapse
from ._present.orders.curves import plot_convergence as plot_convergence
from ._present.orders.curves import plot_weak_error as plot_weak_error
from ._present.orders.curves import plot_work_precision as plot_work_precision
from ._present.orders.frames import error_table as error_table
from ._present.orders.law import plot_law as plot_law
from ._present.orders.over_time import plot_over_time as plot_over_time
from ._present.samples import plot_clock as plot_clock
from ._present.samples import plot_noise as plot_noise
from ._present.samples import plot_paths as plot_paths
from ._present.values.plots import plot_levels as plot_levels
from ._present.values.plots import plot_values as plot_values
from ._run.results import open_results as open_results
from ._run.run import run as run
from ._simulate.simulate import simulate as simulate
from ._sweep import Sweep as Sweep
from ._version import __version__ as __version__
