"""Measure speed and memory, each beside its peer in the same run: python -m benchmarks [PART ...]"""

import argparse
import platform

from . import cliffs, commands, delays, densities, estimates, functionals, higher_order, kernel, observables, scheduling

PARTS = {
    "peers": kernel.peers,
    "profile": kernel.profile,
    "large": kernel.large,
    "cliffs": cliffs.cliffs,
    "tempering": cliffs.tempering,
    "pays": higher_order.pays,
    "sra1": higher_order.sra1,
    "estimates": estimates.estimates,
    "densities": densities.densities,
    "pilot": kernel.pilot,
    "observables": observables.observables,
    "functionals": functionals.functionals,
    "delays": delays.delays,
    "unused": functionals.unused,
    "cross-check": observables.cross_check,
    "startup": commands.startup,
    "report": commands.report,
    "windows": commands.windows,
    "scaling": commands.scaling,
    "page": commands.page,
    "memory": commands.memory,
    "tasks": scheduling.tasks,
}

if __name__ == "__main__":  # Dask's worker processes import this module
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(f"{platform.platform()}, Python {platform.python_version()}, {kernel.processor()}")
    for name in chosen:
        print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name]()
