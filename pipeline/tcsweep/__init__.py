"""Convergence rates of numerical schemes for time-changed SDEs, dX = f(X) dE + g(X) dB(E), swept on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import RunError, SweepError, SweepWarning
from ._imports import postpone_interrupts as _postpone_interrupts
from ._version import __version__

if TYPE_CHECKING:
    from . import ops
    from ._clocks.random import Random
    from ._clocks.subordinator import subordinator
    from ._estimate import density, estimate
    from ._methods.scheme import Step, scheme
    from ._present.densities.plots import plot_density
    from ._present.orders.curves import plot_convergence, plot_weak_error, plot_work_precision
    from ._present.orders.law import plot_law
    from ._present.samples import plot_clock, plot_noise, plot_paths
    from ._present.values.plots import plot_levels, plot_values
    from ._run.results import open_results
    from ._run.run import run
    from ._simulate.simulate import simulate
    from ._sweep import Sweep

__all__ = [
    "Random", "RunError", "Step", "Sweep", "SweepError", "SweepWarning", "__version__", "density", "estimate",
    "open_results", "ops", "plot_clock", "plot_convergence", "plot_density", "plot_law", "plot_levels", "plot_noise",
    "plot_paths", "plot_values", "plot_weak_error", "plot_work_precision",
    "run", "scheme", "simulate", "subordinator",
]  # fmt: skip

# Imported on first use: the libraries behind them take seconds to load, and `tcsweep --help` needs none.
_HOMES = {
    "_clocks.random": ("Random",),
    "_methods.scheme": ("Step", "scheme"),
    "_clocks.subordinator": ("subordinator",),
    "_present.orders.curves": ("plot_convergence", "plot_weak_error", "plot_work_precision"),
    "_present.orders.law": ("plot_law",),
    "_present.samples": ("plot_clock", "plot_noise", "plot_paths"),
    "_estimate": ("density", "estimate"),
    "_present.densities.plots": ("plot_density",),
    "_present.values.plots": ("plot_levels", "plot_values"),
    "_run.results": ("open_results",),
    "_run.run": ("run",),
    "_simulate.simulate": ("simulate",),
    "_sweep": ("Sweep",),
}
_postpone_interrupts()


def __getattr__(name: str) -> Any:
    if name == "ops":
        return import_module(".ops", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
