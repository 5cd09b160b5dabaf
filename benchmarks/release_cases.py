"""Time some cases with whichever tcsweep is on the path, and print their processor seconds as JSON.

This is a script, so that it can run beside an earlier release. Its arguments are the sweeps as JSON, and a file that
lists the modules which an earlier run came to import. Those are imported before anything is timed.
"""

import gc
import importlib
import json
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import tcsweep
from tcsweep._run.here import compute_here


def timed(function, *arguments, **options):
    gc.collect()
    began = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - began, result


def main(sweeps, modules):
    for name in modules.read_text().split() if modules.exists() else ():
        with suppress(ImportError):  # Some entries of sys.modules are made at run time.
            importlib.import_module(name)
    seconds, _ = timed(tcsweep.estimate, "gbm", "max(x - 1, 0)", alpha=0.7, accuracy="1%")
    found = {"first estimate": {"whole": seconds}}
    modules.write_text(" ".join(sys.modules.keys() - {"__main__"}))
    for name, keys in sweeps.items():
        compute_here(tcsweep.Sweep(keys | {"seed": 1, "paths": 16})._plan)  # This compiles.
        seconds, results = timed(lambda keys=keys: compute_here(tcsweep.Sweep(keys)._plan))
        paths, events = results.paths.sum().item(), (results.paths * results.events).sum().item()
        found[name] = {"whole": seconds, "chunks": results.cpu_seconds.sum().item(), "paths": paths, "events": events}
    print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", tcsweep.SweepWarning)
    main(json.loads(sys.argv[1]), Path(sys.argv[2]))
