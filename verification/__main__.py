"""Measure how often tcsweep is right, declines or is wrong on problems with known answers, and at what cost.

The exit status is 1 if an answer is wrong or a target is missed. Finished trials are kept, so the same command resumes
for as long as the code stays the same.
"""

import argparse
import sys
from pathlib import Path

from verification import curves, densities, orders, random_problems, sampling, suites, values
from verification.factory import FIRST_LOOKING_BACK
from verification.report import report
from verification.running import ROOT, Results, run_missing, version
from verification.study import Request

MODULES = (random_problems, values, curves, densities, orders, sampling, suites)
STUDIES = {name: study for module in MODULES for name, study in module.STUDIES.items()}
TARGETS = [target for module in MODULES for target in module.TARGETS]


def _parse(arguments):
    parser = argparse.ArgumentParser("python -m verification", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--first-seed", type=int, default=50_000, help="take a new one after tuning a method")
    parser.add_argument("--count", type=int, help="the number of seeds, in place of each study's own")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="keep only these families or methods")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--out", type=Path, default=ROOT / "results/verification", help="the folder of the records")
    parser.add_argument("--tiny", action="store_true", help="run one small trial of each study, and assess no target")
    options = parser.parse_args(arguments)
    options.studies = options.studies or list(STUDIES)
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {min(unknown)!r}; choose from {', '.join(STUDIES)}")
    names = dict.fromkeys(name for study in options.studies for name in STUDIES[study].names)
    if unknown := set(options.only) - set(names):
        parser.error(f"these studies cannot single out {min(unknown)!r}; they have {list(names)}")
    if options.processes < 1 or (options.count is not None and options.count < 1):
        parser.error("--count and --processes must be at least 1")
    most_seeds = options.count or max(study.count for study in STUDIES.values())
    if not 0 <= options.first_seed <= FIRST_LOOKING_BACK - most_seeds:
        parser.error(f"the seeds must lie from 0 to {FIRST_LOOKING_BACK - 1}")
    return options


def main(arguments=None) -> int:
    options = _parse(arguments)
    results, by_study = Results(options.out / f"{version()}.jsonl"), {}
    print(f"The records are in {results.file}", file=sys.stderr)
    for name in options.studies:
        study = STUDIES[name]
        count = 1 if options.tiny else options.count or study.count
        trials = study.trials(Request(options.first_seed, count, tuple(options.only), options.tiny))
        processes = 1 if study.is_parallel else options.processes
        by_study[name] = run_missing(name, study.run, trials[:1] if options.tiny else trials, results, processes)
    return 0 if report(by_study, [] if options.tiny else TARGETS) else 1


if __name__ == "__main__":
    sys.exit(main())
