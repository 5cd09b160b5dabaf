"""What a release does, as data for test_release.py to hold every later version to.

To record a release, run `python tests/release_record.py COMMIT` with that release installed. A record is written once.
"""

import contextlib
import hashlib
import inspect
import itertools
import json
import shutil
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import typer
from scipy import special

import tcsweep
from tcsweep._cli import commands
from tcsweep._clocks.quantiles import table
from tcsweep._kernel.identity import noise_key
from tcsweep._run.work import SweepWork

ROOT = Path(__file__).parent.parent
RELEASES = ROOT / "tests/data/releases"
PLUGINS = """
import tcsweep
from tcsweep import ops

@tcsweep.scheme(orders={"commutative": 0.5}, version=3)
def midpoint(step, *, weight=0.5):
    x, noise = step.x, step.diffusion(step.x) @ step.dB
    root, converged = ops.newton(lambda y: y - x - step.drift(x + weight * (y - x)) * step.dE - noise, x)
    step.mark_failed(~converged)
    return root

@tcsweep.subordinator(laplace_exponent=lambda s, alpha, share: share * s**alpha + (1 - share) * s, index=lambda a: 1)
def mixture(random, delta, alpha, *, share=0.5):
    return random.stable(share * delta) + (1 - share) * delta * 2 * random.uniform()
"""
CLOCKS = {
    "stable": {},
    "lattice": {"sampler": "lattice"},
    "spaced": {"delta": 0.001},
    "drifted": {"drift": 0.5},
    "tempered": {"kind": "tempered", "tempering": 2.0},
    "duality": {"steps": "operational"},
    "drifted-duality": {"steps": "operational", "drift": 0.5},
    "mine": {"kind": "mine.py:mixture", "source": PLUGINS, "share": 0.8},
    "mixed": {"kind": "mixture", "beta": 0.9},
    "gamma": {"kind": "gamma", "shape": 2},
}
SCHEMES = {
    "euler": {},
    "truncated-euler": {},
    "projected-euler": {"radius": "2*dt^-0.01"},
    "tamed-euler": {"noise_taming": 0.5},
    "milstein": {"reference_scheme": "euler"},
    "theta": {"theta": 0.7},
    "backward-euler": {},
    "mine": {"method": "mine.py:midpoint", "source": PLUGINS},
}
EVERY_FUNCTION = {
    "state": {"x": 0.5, "y": 1.0},
    "params": {"σ": 0.3, "order": 1.0},
    "drift": ["sin(x) - tan(x/9) + atan(y)*cos(pi*t) - x*order", "sign(x)*ln(1 + y^2) - sinh(y) + min(E, 0.5, y)"],
    "diffusion": [["sigma*sqrt(abs(x) + 1)", 0], ["tanh(x)/cosh(y)", "max(y, 0)^1.5*exp(-t)*(x < 2)*log(2)"]],
}

LATER_FUNCTIONS = "asin(tanh(x)) + acos(sin(x)) - asinh(x)*acosh(2 + x^2) + atanh(cos(x)/2) + erf(x)*gamma(1 + alpha)"
EQUATIONS = {
    "timed": {"state": 1, "time_drift": "-x + floor(3*t)", "drift": "-expm1(x/9)", "diffusion": "log1p(x^2)"},
    "jumping": {
        "state": {"x": "1 + 0.1*normal()"}, "drift": "-x", "diffusion": [["0.3", "x", "0.1"]],
        "noises": [
            "brownian", {"kind": "poisson", "rate": 2, "size": "uniform(-0.5, 0.5)"}, {"kind": "stable", "index": 1.5},
        ],
    },
    "walled": {"state": 0.5, "drift": LATER_FUNCTIONS, "diffusion": "log10(10 + x)", "reflect": {"x": [0, 1]}},
    "stratonovich": {"state": "exponential()", "drift": "-x", "diffusion": "sin(x)", "calculus": "stratonovich"},
}  # fmt: skip
CROWD = {"state": {"x": [0.3, -1.2, 2.5, 0.7], "y": 1.5}, "params": {"k": 2}, "drift": ["mean(x) - x", "-k*y"]}
CROWD |= {"diffusion": [0.5, "0.1*y"]}
ALONG_PATHS = {"range": "highest(x) - lowest(x)", "area": "integral(x^2)", "inside": "0 < x < 1"}
# Observables of CROWD. Each names its own cell, so the way that it is recorded has to last.
FUNCTIONS = [
    "lambda x, y, k: np.sum(-k*x + y**3 - x**-2/3 + 2**x + abs(x)**0.5 + abs(y)**k)",
    "lambda x: x.mean() + x.std() + x.var(ddof=1) + x.prod() + np.cumsum(x)[2] + np.diff(x)[1] + sum(x)",
    "lambda x: x.max() - np.min(x) + np.ptp(x) + np.linalg.norm(x) + x @ x + np.dot(x, [1, 2, 3, 4])",
    "lambda x: np.trace(np.outer(x, np.roll(x, 1))) + (np.eye(4)[::-1] @ x)[0] + np.einsum('i,i', x, x)",
    "lambda x, y: np.mean(np.sin(x[None, :] - x[:, None]) * y) + np.concatenate([x, [y]]).sum() + np.square(y)",
    "lambda x, y: np.maximum(y - 1, 0) + np.minimum(x, y).sum() + np.clip(x, 0, 1)[0] + np.sign(y) + np.abs(x)[1]",
    "lambda y: np.exp(y) + np.log(y) + np.sqrt(y) + np.tanh(y) + np.arctan(y) + np.log1p(y) + np.expm1(y)",
    "lambda y, k, alpha: special.erf(y) * special.gamma(k + alpha) + np.cos(y) + np.log10(y) + np.power(y, 1.5)",
    "lambda y: y > 1",
    "lambda y: (y > 1) * y + y * (y <= 2) - (y < 0) + (y == 1) + (y != 2) * y",
    "lambda y: 1 - (y > 1)",
    "lambda y: (y > 1) * (y < 2)",
    "lambda y: 1.0 * (y > 1) + 0 * (y > 2)",
    "lambda y, t: ((y > 1) & (t < 2)) | ~(y >= 0)",
    "lambda x: (x > 1).mean() + (x > 0).sum() + np.sum(x * (x > 0))",
    "lambda x, y: np.where(x > 0, x, y).sum() + np.where(y > 1, 15, 0) + np.where(np.logical_and(y > 0, y < 1), y, 2)",
    "lambda x, y, ops=tcsweep.ops: ops.where(y > 0, y, 0) + ops.maximum(x, 1)[0] + ops.minimum(y, 2) + ops.norm(x)",
    "lambda x: tcsweep.ops.jacobian(np.tanh, x)[1, 1] + tcsweep.ops.newton(lambda z: z + z**3 - x[:1], x[:1])[0][0]",
    "lambda x, y, E, highest, integral: (highest(y) < 2) * integral(x[0]**2) * np.exp(-E)",
    "lambda y, strike=1.0: np.maximum(y - strike, 0) + np.polyval([1, 2, 3], y) + np.negative(y) + np.reciprocal(y)",
    "lambda y, k=2: k * y",
]


def _small(alpha, model, steps=None, **keys):
    axes = {axis: list(keys[f"{axis}s"]) for axis in ("scheme", "clock") if f"{axis}s" in keys}
    grid = {"alpha": alpha, "model": model} | axes | keys.pop("axes", {})
    return {"seed": 7, "paths": 50, "chunk": 30, "grid": grid, "steps": steps or {"levels": [5, 6, 7]}} | keys


# A table's last digits depend on the processor, and grow along a path. At these steps that shows only at the least
# alpha, so its tables are part of the record.
FRAGILE_TABLES = ("remainder@0.6", "stretch@0.6")
COMPUTED = {
    "clocks": _small([0.7, 1], "gbm", clocks=CLOCKS, errors={"moments": [1]}),
    "schemes": _small(0.8, "ginzburg-landau", {"levels": [7, 8, 9], "reference": 12}, schemes=SCHEMES),
    "exact": _small(0.6, "iterated", {"depth": 6, "reference": "exact"}, observables={"y": "y^2 + E*t"}, horizon=2),
    "formulas": _small(
        0.9, "m", {"dt": [0.1, 0.04], "reference": 0.01}, models={"m": EVERY_FUNCTION}, axes={"order": [1, 2]}
    ),
    "equations": _small(0.9, list(EQUATIONS), models=EQUATIONS, observables=ALONG_PATHS),
    "areas": _small(0.9, "coupled-linear", schemes={"milstein": {}}),
    "taylor": _small(0.9, ["ou", "gbm"], schemes={"taylor-1.5": {}}),
    "arrays": _small(0.9, "crowd", models={"crowd": CROWD}, observables={"most": "max(x) - x[0]"}),
}
_TO_ESTIMATE = {"seed": 7, "accuracy": 0.05, "times": [0.5, 1], "observables": ALONG_PATHS}
ESTIMATED = {
    "clocks": _TO_ESTIMATE | {"grid": {"alpha": 0.8, "model": "ou", "clock": ["stable", "tempered", "gamma"]}},
    "unfinished": _TO_ESTIMATE | {"grid": {"alpha": 0.9, "model": "ou"}, "accuracy": 0.01, "chunk": 2000},
}
PLANNED = {
    "built-ins": _small(
        [0.05, 0.3], ["coupled-linear", "coupled-quintic", "iterated", "gbm", "ou", "ginzburg-landau", "cir", "mine"],
        {"levels": "auto", "reference_scheme": "tamed-euler"}, models={"mine": {"base": "ou", "state": {"x": 2}}},
        tolerance=0.1, tolerance_metric="sup-grid", tolerance_moment=2, cluster={"kind": "pbs", "jobs": 2},
    ),
}  # fmt: skip
SIMULATED = {
    "stable": {"model": "coupled-linear", "alpha": 0.6, "level": 10},
    "tempered": {"model": "gbm", "alpha": 0.8, "dt": 0.01, "clock": "tempered", "params": {"sigma": 0.3}},
    "duality": {"model": "ou", "alpha": 0.7, "level": 8, "clock": {"steps": "operational"}, "horizon": 2},
    "jumping": {"model": EQUATIONS["jumping"], "alpha": 0.9, "level": 8},
    "timed": {"model": EQUATIONS["timed"], "alpha": 0.9, "level": 8, "scheme": "backward-euler"},
}
UNFINISHED = _small([0.6, 0.8], "gbm", clocks={"stable": {}, "tempered": {}}, paths=100, observables={"mean": "x"})
STORED_PATHS = {"model": "ou", "alpha": 0.7, "level": 4, "paths": 3}


def _signature(function):
    """Each parameter's kind and default."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return {}
    return {
        name: {"kind": p.kind.name} | ({} if p.default is p.empty else {"default": repr(p.default)})
        for name, p in inspect.signature(function).parameters.items()
    }


def public_names():
    things = {name: getattr(tcsweep, name) for name in tcsweep.__all__}
    things |= {f"ops.{name}": getattr(tcsweep.ops, name) for name in tcsweep.ops.__all__}
    found = {}
    for name, thing in things.items():
        made_by_users = callable(thing) and name not in ("Step", "Random")
        found[name] = _signature(thing) if made_by_users else {}
        if inspect.isclass(thing):
            found |= {f"{name} is a {base.__name__}": {} for base in thing.__mro__ if base.__module__ == "builtins"}
            members = dict.fromkeys(inspect.get_annotations(thing)) | dict(vars(thing))
            found |= {
                f"{name}.{member}": _signature(value) if inspect.isfunction(value) else {}
                for member, value in members.items()
                if not member.startswith("_")
            }
    return found


def flags():
    root = typer.main.get_command(commands.app)
    return {
        name: {
            flag: {"kind": option.param_type_name} | ({} if option.required else {"default": repr(option.default)})
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in {"tcsweep": root, **root.commands}.items()
    }


def dataset_names(dataset):
    return {
        "variables": {name: [variable.dtype.kind, *variable.dims] for name, variable in dataset.variables.items()},
        "attributes": list(dataset.attrs),
    }


def identities(keys):
    """For each cell: its identity, and a digest of what names its random numbers."""
    plan = tcsweep.Sweep(keys)._plan
    noises = (hashlib.sha256(bytes(str(noise_key(plan.jobs[cell.identity])), "ascii")) for cell in plan.layout.cells)
    return [f"{cell.identity} {noise.hexdigest()[:8]}" for cell, noise in zip(plan.layout.cells, noises, strict=True)]


def levels(keys, stored=()):
    """The identities of each cell's levels, in a sweep with an accuracy, for a store that has these."""
    layout = tcsweep.Sweep(keys)._plan.going_on_from(set(stored)).layout
    return [layout.jobs_of(cell) for cell in layout.cells]


def identity_with(function):
    observed = eval(function, {"np": np, "special": special, "tcsweep": tcsweep})
    return identities(_small(0.9, "crowd", models={"crowd": CROWD}, observables={"o": observed}))[0]


def value_numbers(results):
    return {name: results[name] for name in ("value", "value_low", "value_high", "paths")}


def cell_numbers(results):
    names = ["error", "largest_rise", "steps_taken", "truncated", "clock_moment", "expectation", "weak_error"]
    found = {name: results[name][..., -1] for name in names if name in results}
    return found | {name: results[name].sel(moment=1, metric="terminal") for name in ("rate", "rate_se", "law_slope")}


def path_numbers(paths):
    return {name: paths[name] for name in ("E", "B", "X")}


def simulated(arguments):
    return tcsweep.simulate(**arguments, paths=2, seed=5, times=3)


def _listed(arrays):
    return {name: [float(f"{value:.12g}") for value in np.ravel(array)] for name, array in arrays.items()}


def _leave_unfinished(keys, out):
    """Interrupt a run as Ctrl-C would, a few chunks in."""
    count, finished = itertools.count(), SweepWork.finished

    def finish_a_few(work, task, result):
        if next(count) == 6:
            raise KeyboardInterrupt
        finished(work, task, result)

    with mock.patch.object(SweepWork, "finished", finish_a_few), contextlib.suppress(KeyboardInterrupt):
        tcsweep.run(keys, out, workers=1, dashboard="0", quiet=True)


def record(commit):
    warnings.simplefilter("ignore", tcsweep.SweepWarning)
    shipped = {file.stem: tomllib.loads(file.read_text(encoding="utf-8")) for file in sorted(ROOT.glob("sweeps/*"))}
    with tempfile.TemporaryDirectory() as folder, (RELEASES / f"{commit}.json").open("x", encoding="utf-8") as stream:
        _leave_unfinished(UNFINISHED, Path(folder, "stores/unfinished"))
        _leave_unfinished(ESTIMATED["unfinished"], Path(folder, "stores/unfinished-estimates"))
        tcsweep.simulate(**STORED_PATHS, out=Path(folder, "stores/paths.zarr"))
        shutil.make_archive(str(RELEASES / commit), "zip", Path(folder, "stores"))
        np.savez_compressed(RELEASES / commit, **{name: table(name, 1) for name in FRAGILE_TABLES})
        computed = COMPUTED | {"unfinished": UNFINISHED}
        results = {
            name: tcsweep.run(keys, Path(folder, name), dashboard="0", figures=False, quiet=True)
            for name, keys in computed.items()
        }
        values = {
            name: tcsweep.run(keys, Path(folder, f"values-{name}"), dashboard="0", figures=False, quiet=True)
            for name, keys in ESTIMATED.items()
        }
        found = {
            "names": public_names(),
            "flags": flags(),
            "results": dataset_names(results["exact"]),
            "sampled": dataset_names(simulated(SIMULATED["stable"])),
            "checks": results["exact"].check.values.tolist(),
            "columns": Path(folder, "exact/rates.csv").read_text().partition("\n")[0].split(","),
            "sweeps": {
                name: {"keys": keys, "identities": identities(keys)}
                | ({"numbers": _listed(cell_numbers(results[name]))} if name in results else {})
                for name, keys in (shipped | PLANNED | computed).items()
                if "accuracy" not in keys
            },
            "estimated": dataset_names(values["clocks"]),
            "value columns": Path(folder, "values-clocks/values.csv").read_text().partition("\n")[0].split(","),
            "estimates": {
                name: {"keys": keys, "levels": levels(keys)}
                | ({"numbers": _listed(value_numbers(values[name]))} if name in values else {})
                for name, keys in (shipped | ESTIMATED).items()
                if "accuracy" in keys
            },
            "functions": {function: identity_with(function) for function in FUNCTIONS},
            "paths": {
                name: {"arguments": arguments, "numbers": _listed(path_numbers(simulated(arguments)))}
                for name, arguments in SIMULATED.items()
            },
            "stored paths": STORED_PATHS,
        }
        lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in found.items())
        stream.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1])
