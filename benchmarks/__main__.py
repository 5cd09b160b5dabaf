"""Measure speed and memory, each beside its peer in the same run: python -m benchmarks [PART ...]"""

import argparse
import os
import platform
import sys
import time
import traceback

from tcsweep._machine import code_cache

from . import (
    cliffs,
    commands,
    constant,
    curves,
    delays,
    densities,
    estimates,
    functionals,
    higher_order,
    kernel,
    observables,
    release,
    scheduling,
)
from .size import TINY

PARTS = {
    "peers": kernel.peers,
    "release": release.release,
    "profile": kernel.profile,
    "large": kernel.large,
    "cliffs": cliffs.cliffs,
    "tempering": cliffs.tempering,
    "pays": higher_order.pays,
    "sra1": higher_order.sra1,
    "estimates": estimates.estimates,
    "densities": densities.densities,
    "curves": curves.curves,
    "pilot": kernel.pilot,
    "observables": observables.observables,
    "functionals": functionals.functionals,
    "delays": delays.delays,
    "cross-check": observables.cross_check,
    "startup": commands.startup,
    "report": commands.report,
    "windows": commands.windows,
    "constant": constant.limit_equation,
    "scaling": commands.scaling,
    "page": commands.page,
    "memory": commands.memory,
    "times": commands.times,
    "client": scheduling.client,
    "tasks": scheduling.tasks,
}


def run_part(name):
    """Return whether the part ran to its end. One that fails does not keep the later ones from running."""
    print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
    began = time.perf_counter()
    try:
        PARTS[name]()
    except Exception:
        traceback.print_exc()
        return False
    print(f"({name} took {time.perf_counter() - began:.0f} s)", flush=True)
    return True


if __name__ == "__main__":  # Dask's worker processes import this module
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(f"{platform.platform()}, Python {platform.python_version()}, {kernel.processor()}")
    if TINY:
        print("This is the tiny size, at which the figures mean nothing.")
    os.environ[code_cache.VARIABLE] = ""  # The first of some cases would otherwise compile for all of them.
    if failed := [name for name in chosen if not run_part(name)]:
        sys.exit(f"failed: {', '.join(failed)}")
