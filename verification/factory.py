"""Random problems whose answers are known, and what tcsweep makes of them.

An answer is right if it is near the truth, and declined if it is NaN or an error with a reason. Any other is wrong,
whether or not a warning came with it.

A family draws an equation in natural units, in which E's typical size at the horizon is 1. It is then said
otherwise: in other units and from another origin, beside a state that has no bearing, or as Python functions.
"""

import re
import time
import warnings
from dataclasses import replace

import numpy as np
from scipy.integrate import fixed_quad

import tcsweep
from tcsweep._planning.cost import seconds_per_path
from tcsweep._planning.request import make_request
from tcsweep._simulate.step import settle_step
from verification.equations import Equation, Time, decades, pick
from verification.eventful import EVENTFUL
from verification.known_answers import Affine, OneState, on_a_line, over_a_level, talbot
from verification.sharp import SHARP
from verification.study import CHANCE, DECLINED, RIGHT, WRONG
from verification.sweeps import compute

ACCURACY = {"auto": 0.04, "multilevel": 0.04, "subordination": 0.005}  # of the spread
SECONDS = 10


def from_moments(time, affine, power):
    """Of x to that power."""
    monomial = affine.monomial([power] + [0] * (len(affine.start) - 1))

    def mean(t, polynomial=monomial):
        return affine.mean(polynomial, t, time.alpha, time.clock)

    def spread(t):
        return np.sqrt(mean(t, affine.times(monomial, monomial)) - mean(t) ** 2)

    return f"x^{power}" if power > 1 else "x", mean, spread


def relaxing(random):
    """Stiff or not, from near or far, with a noise that may grow with x, and with jumps or none."""
    time = Time.draw(random)
    k = decades(random, 0.1, 3000) / time.unit
    pace, start = max(k, 1 / time.unit), pick(random, 0, 1, decades(random, 1, 1000))
    params = {"k": k, "a": np.sqrt(pace), "b": np.sqrt(k) * pick(random, 0, 0.1, 0.4)}
    diffusion, jumps, other = ["a", "b*x"], [], {}
    if random.uniform() < 0.4:
        params |= {"r": pace * decades(random, 0.1, 10), "c": pick(random, 0, -0.5, -1), "d": pick(random, 0.3, 1)}
        diffusion, jumps = [*diffusion, "c*x + d"], [(params["r"], np.array([[params["c"], params["d"]]]))]
        other = {"noises": ["brownian", "brownian", {"kind": "poisson", "rate": "r"}]}
    affine = Affine([start], [[-k, 0]], [[[0, params["a"]]], [[params["b"], 0]]], jumps)
    answer = from_moments(time, affine, pick(random, 1, 2))
    return Equation(time, {"x": start}, params, ["-k*x"], [diffusion], *answer, other)


def oscillating(random):
    time = Time.draw(random, alphas=(1, 1, 0.5))
    w = pick(random, decades(random, 1, 100), 2 * np.pi * pick(random, 1, 4, 16)) / time.unit
    params = {"w": w, "k": w * pick(random, 0, 0.01, 0.3), "a": decades(random, 0.1, 3) / np.sqrt(time.unit)}
    affine = Affine([1, 0], [[0, w, 0], [-w, -params["k"], 0]], [[[0, 0, 0], [0, 0, params["a"]]]])
    answer = from_moments(time, affine, pick(random, 1, 2))
    return Equation(time, {"x": 1, "y": 0}, params, ["w*y", "-w*x - k*y"], [["0"], ["a"]], *answer)


def flipping(random):
    """A velocity that changes its sign, and the distance that it covers."""
    time = Time.draw(random, alphas=(1, 1, 0.5))
    params = {"r": decades(random, 0.3, 30) / time.unit, "w": 1 / time.unit}
    jump = np.array([[0, 0, 0], [0, -2, 0]])
    answer = from_moments(time, Affine([0, 1], [[0, params["w"], 0], [0, 0, 0]], [], [(params["r"], jump)]), 2)
    other = {"noises": [{"kind": "poisson", "rate": "r"}]}
    return Equation(time, {"x": 0, "y": 1}, params, ["w*y", "0"], [["0"], ["-2*y"]], *answer, other)


def following(random):
    """A fast state that follows a slow one, under an implicit scheme. Its own noise is nothing, slight or large."""
    time = Time.draw(random)
    k, share = decades(random, 10, 1e9) / time.unit, pick(random, 0, decades(random, 1e-5, 1))
    params = {"k": k, "a": share * np.sqrt(k), "r": 1 / time.unit, "b": 1 / np.sqrt(time.unit)}
    noises = [[[0, 0, params["a"]], [0, 0, 0]], [[0, 0, 0], [0, 0, params["b"]]]]
    start = {"x": pick(random, 1, 0), "y": 1}
    affine = Affine([*start.values()], [[-k, k, 0], [0, -params["r"], 0]], noises)
    answer = from_moments(time, affine, pick(random, 1, 2))
    schemes = ["backward-euler"] * 3 + ["theta"]
    return Equation(time, start, params, ["k*(y - x)", "-r*y"], [["a", "0"], ["0", "b"]], *answer, schemes=schemes)


def growing(random):
    """Geometric Brownian motion, at times with a dt drift, which only scales it."""
    time = Time.draw(random)
    params = {"k": random.uniform(-2, 0.3) / time.unit, "b": decades(random, 0.01, 0.5) / np.sqrt(time.unit)}
    observable, mean, spread = from_moments(time, Affine([1], [[params["k"], 0]], [[[params["b"], 0]]]), 1)
    is_timed = "steps" not in time.clock and random.uniform() < 0.6
    c = params["c"] = is_timed * random.uniform(-5, 2) / time.times[-1]
    answer = observable, lambda t: np.exp(c * t) * mean(t), lambda t: np.exp(c * t) * spread(t)
    return Equation(time, {"x": 1}, params, ["k*x"], [["b*x"]], *answer, {"time_drift": ["c*x"]} if is_timed else {})


def forced(random):
    """A wave or a pulse, in t or in E, which moves a Brownian motion by anything from a tenth to ten spreads."""
    phase = pick(random, "t", "E", "y", "dt")
    time = Time.draw(random, alphas=(1, 0.6, 0.8) if phase == "dt" else (1,))
    horizon, size = time.times[-1], decades(random, 0.1, 10)
    if random.uniform() < 0.5:
        w = 2 * np.pi * pick(random, 64, 256, 1024, 4096, decades(random, 3, 3000)) / horizon
        params, force = {"c": size / horizon, "w": w}, "c*cos(w*{0})"

        def mean(t):
            return params["c"] * np.sin(w * t) / w
    else:
        width, begin = decades(random, 1e-4, 0.1) * horizon, random.uniform(0, 0.9) * horizon
        params, force = {"c": size / width, "u": begin, "w": begin + width}, "c*({0} > u)*({0} <= w)"

        def mean(t):
            return params["c"] * np.clip(t - begin, 0, width)

    params["a"] = 1 / np.sqrt(time.unit)
    answer = "x", mean, lambda t: params["a"] * np.sqrt(time.mean_of_E(t))
    if phase == "y":
        return Equation(time, {"x": 0, "y": 0}, params, [force.format("y"), "1"], [["a"], ["0"]], *answer)
    if phase == "dt":
        return Equation(time, {"x": 0}, params, ["0"], [["a"]], *answer, {"time_drift": [force.format("t")]})
    return Equation(time, {"x": 0}, params, [force.format(phase)], [["a"]], *answer)


def flying(random):
    """A stable noise, seen through its characteristic function."""
    time, index = Time.draw(random), round(random.uniform(0.6, 1.95), 2)
    rate = decades(random, 0.3, 3) / time.unit

    def wave(t, k=1):
        return talbot(lambda s: time.psi(s) / s / (time.psi(s) + rate * k**index), t)

    answer = "cos(x)", wave, lambda t: np.sqrt((1 + wave(t, 2)) / 2 - wave(t) ** 2)
    other = {"noises": [{"kind": "stable", "index": index}]}
    return Equation(time, {"x": 0}, {"a": rate ** (1 / index)}, ["0"], [["a"]], *answer, other)


LANDSCAPES = {  # f and g, for a height h and a width w; the walls; and whether the model has to name them
    "two wells": ("4*h*x*(1 - x^2)", "sqrt(2)", (-3.5, 3.5), False),
    "a barrier": ("2*h*x/w^2*exp(-x^2/w^2)", "sqrt(2)", (-2, 2), True),
    "a washboard": ("1 - h/(8*w)*sin(x/(4*w))", "sqrt(2)", (-2, 2), True),
    "a kink": ("-h*sign(x)", "sqrt(2)", (-2, 2), True),
    "a patchy noise": ("-x", "1 + 0.7*sin(x/(4*w))", (-8, 8), False),
}


def in_a_landscape(random):
    """An equation with no observable yet, its chain, and an edge of that near 0.5."""
    time, (f, g, (low, high), has_walls) = Time.draw(random), pick(random, *LANDSCAPES.values())
    params = {"h": decades(random, 0.5, 6), "w": decades(random, 0.02, 0.5), "k": decades(random, 0.1, 30) / time.unit}
    drift, noise = f"k*({f})", f"sqrt(k)*({g})"
    f, g = (np.vectorize(as_python(formula, ["x"], params)) for formula in (drift, noise))
    chain = OneState(f, g, low, high, -1)
    other = {"reflect": {"x": [low, high]}} if has_walls else {}
    equation = Equation(time, {"x": -1}, params, [drift], [[noise]], None, None, None, other)
    return equation, chain, low + (high - low) * np.searchsorted(chain.x, 0.5) / len(chain.x)


def landscape(random):
    """One state, with any f and g. The observable may look back at its path."""
    equation, chain, below = in_a_landscape(random)
    time, params = equation.time, equation.params
    observable, values, how = pick(
        random, ("x", chain.x, {}), ("x > 0", 1.0 * (chain.x > 0), {}), ("x^2", chain.x**2, {}),
        (f"highest(x) < {below:.6g}", 1 + 0 * chain.x, {"below": below}),
        ("integral(x)", chain.x, {"integrated": True}),
    )  # fmt: skip

    def spread(t):
        """An integral's is taken as that of its last value, held throughout, and cut down for the time to forget it."""
        mean, square = (chain.mean(values**n, t, time.psi, below=how.get("below")) for n in (1, 2))
        shrink = t / np.sqrt(1 + params["k"] * time.mean_of_E(t)) if "integrated" in how else 1
        return shrink * np.sqrt(max(square - mean**2, 0.01))

    return replace(
        equation, observable=observable, mean=lambda t: chain.mean(values, t, time.psi, **how), spread=spread
    )


FAMILIES = [*[relaxing] * 2, oscillating, flipping, growing, forced, flying, *[landscape] * 3, following]


def recalled(random):
    """Any of those, at an age or a lag ago."""
    equation = pick(random, *FAMILIES)(random)
    time, mean, spread = equation.time, equation.mean, equation.spread
    has_age = "steps" in time.clock or random.uniform() < 0.5
    span = pick(random, 0.5, 0.1, random.uniform(0.01, 0.9)) * time.times[-1 if has_age else 0]

    def then(t):
        return min(t, span) if has_age else t - span if t > span else 1e-12 * span

    observable, params = f"{'at' if has_age else 'past'}({equation.observable}, span)", equation.params | {"span": span}
    answer = {"observable": observable, "mean": lambda t: mean(then(t)), "spread": lambda t: spread(then(t))}
    return replace(equation, params=params, **answer)


def ageing(random):
    """A martingale, whose displacements' squares are differences of its own. It may jump, and a dt drift carry it."""
    time = Time.draw(random)
    params = {
        "a": time.unit**-0.5,
        "b": pick(random, 0, 0.3) * time.unit**-0.5,
        "r": decades(random, 0.3, 10) / time.unit,
    }
    params |= {"d": pick(random, 0, 0.5), "c": ("steps" not in time.clock) * pick(random, 0, 2) / time.times[-1]}
    span = params["span"] = pick(random, 0.5, 0.1, random.uniform(0.01, 0.9)) * time.times[0]
    jumps = [(params["r"], np.array([[0, params["d"]]]))]
    affine = Affine([0], [[0, -params["r"] * params["d"]]], [[[0, params["a"]]], [[params["b"], 0]]], jumps)
    square = np.vectorize(from_moments(time, affine, 2)[1])

    def area(t):
        return t * fixed_quad(lambda u: 4 * u**3 * square(t * u**4), 0, 1, n=8)[0]

    averaged = "integral((x - past(x, span) - {0}*span)^2*(t >= span))/(t - span)"
    observable, formula = pick(
        random,
        ("(x - at(x, span) - {0}*(t - span))^2", lambda t: square(t) - square(span)),
        *[(averaged, lambda t: (area(t) - area(span) - area(t - span)) / (t - span))] * ("steps" not in time.clock),
    )
    other = {"noises": ["brownian", "brownian", {"kind": "poisson", "rate": "r"}]}
    other |= {"time_drift": ["c"]} if params["c"] else {}
    noise = "b*(x - c*t)" if params["c"] else "b*x"
    answer = observable.format("c"), lambda t: float(formula(t)) if t > span else 0, lambda t: 2 * float(formula(t))
    return Equation(time, {"x": 0}, params, ["-r*d"], [["a", noise, "d"]], *answer, other)


def escaping(random):
    """From a landscape, over a level or on to a wall that absorbs."""
    equation, chain, level = in_a_landscape(random)
    time, ones, horizon = equation.time, 1 + 0 * chain.x, equation.time.times[-1]
    params, other = equation.params | {"level": level, "r": 1 / time.unit, "T": horizon}, equation.other

    def arrived(t, rate=0):
        return 1 - chain.mean(ones, t, lambda s: time.psi(s) + rate, below=level)

    def waited(t):
        return chain.mean(ones, t, time.psi, below=level, integrated=True) / horizon

    def stopped(t):
        return chain.mean(chain.x, t, time.psi, below=level) + level * arrived(t)

    passage, is_absorbed = "first(x >= level)", random.uniform() < 0.5
    if is_absorbed:
        passage, other = "first(absorbed)", other | {"absorb": {"x": [-np.inf, level]}}
    observable, mean = pick(
        random,
        (f"{passage} <= t", arrived),
        (f"min({passage}, t)/T", waited),
        ("x" if is_absorbed else f"at(x, {passage})", stopped),
        (f"exp(-r*at(E, {passage}))*({passage} <= t)", lambda t: arrived(t, params["r"])),
    )
    spread = (lambda t: 1) if mean is stopped else lambda t: np.sqrt(max(arrived(t) * (1 - arrived(t)), 0.01))
    return replace(equation, params=params, other=other, observable=observable, mean=mean, spread=spread)


def leaping(random):
    """A Brownian motion with jumps, up to a level. A dt drift moves both alike, or counts the time until it stops."""
    time = Time.draw(random)
    level, drift = decades(random, 0.3, 3), pick(random, 0, random.uniform(-1, 1))
    rate, size = decades(random, 0.1, 10), decades(random, 0.1, 1)
    params = {"level": level, "k": drift / time.unit, "a": time.unit**-0.5, "r": rate / time.unit, "d": size}
    params["c"] = 1 / time.times[-1]

    def arrived(t, which=0, power=1):
        return on_a_line(lambda s: over_a_level(time.psi(s) * time.unit, level, drift, rate, size)[which] / s**power, t)

    def spread(t):
        return np.sqrt(max(arrived(t) * (1 - arrived(t)), 0.01))

    other = {"noises": ["brownian", {"kind": "poisson", "rate": "r", "size": "exponential(d)"}]}
    way = pick(random, "plain", "absorbed", *["moving", "counted"] * ("steps" not in time.clock))
    if way in ("absorbed", "counted"):
        other["absorb"] = {"x": [-np.inf, level]}
    if way == "counted":
        answer = "y", lambda t: params["c"] * (t - arrived(t, power=2)), spread
        other["time_drift"] = ["0", "c"]
        return Equation(time, {"x": 0, "y": 0}, params, ["k", "0"], [["a", "1"], ["0", "0"]], *answer, other)
    gap = "x - c*t - level" if way == "moving" else "x - level"
    other |= {"time_drift": ["c"]} if way == "moving" else {}
    observable, mean = ("absorbed", arrived) if way == "absorbed" else pick(
        random,
        (f"first({gap} >= 0) <= t", arrived),
        (f"at({gap}, first({gap} >= 0))*(first({gap} >= 0) <= t)/d", lambda t: arrived(t, 1)),
    )  # fmt: skip
    return Equation(time, {"x": 0}, params, ["k"], [["a", "1"]], observable, mean, spread, other)


LOOKING_BACK = [*[recalled] * 3, *[ageing] * 2, *[escaping] * 3, *[leaping] * 2]
FIRST_LOOKING_BACK = 1_000_000  # seeds from here on draw from those
FIRST_EVENTFUL = 2_000_000
FIRST_SHARP = 3_000_000
FROM_SEED = {0: FAMILIES, FIRST_LOOKING_BACK: LOOKING_BACK, FIRST_EVENTFUL: EVENTFUL, FIRST_SHARP: SHARP}


def as_python(formula, arguments, constants=()):
    names = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "sign", "where", "floor")}
    names |= {"max": np.maximum, "min": np.minimum} | dict(constants)
    return eval(f"lambda {', '.join(arguments)}: {formula.replace('^', '**')}", names)


class Problem:
    def __init__(self, seed, only=()):
        """`only` names the families to draw from, among those of the seed's range."""
        self.seed, random = seed, np.random.default_rng([seed, 24])
        families = FROM_SEED[max(first for first in FROM_SEED if first <= seed)]
        family = pick(random, *(one for one in families if not only or one.__name__ in only))
        self.family, equation = family.__name__, family(random)
        self.times, self.estimates, self.routes = equation.time.times, {}, equation.routes or ROUTES
        self.truth, self.spread = (np.array([*map(one, self.times)]) for one in (equation.mean, equation.spread))
        assert np.isfinite([self.truth, self.spread]).all() and (self.spread > 0).all(), seed
        way = abs(self.truth - equation.mean(1e-12 * self.times[0]))
        self.scale = np.maximum(self.spread, way / 10)  # of step_error, as the manual defines it
        self._say_otherwise(random, equation)
        has_jumps = "noises" in equation.other and families is not EVENTFUL  # any scheme takes those
        schemes = equation.schemes or ["euler"] * 4 + ["backward-euler", "theta", *["milstein"] * (not has_jumps)]
        self.options = {"alpha": equation.time.alpha, "clock": equation.time.clock or "stable"}
        self.options |= {"scheme": pick(random, *schemes), "horizon": self.times[-1], "seed": seed}

    def _say_otherwise(self, random, equation):
        """The state is X = origin + unit x."""
        unit = pick(random, 1, decades(random, 1e-6, 1e6))
        origin = unit * pick(random, 0, 0, 100, -1e4)
        params = {name: np.array(value, dtype=float).tolist() for name, value in equation.params.items()}
        params |= {"unit": unit, "origin": origin}

        def said(formula, scaled=False):
            formula = re.sub(r"\bx\b", "((X - origin)/unit)", formula)
            return f"unit*({formula})" if scaled and formula != "0" else formula

        def column(formulas):
            return [said(formula, i == 0) for i, formula in enumerate(formulas)]

        others = dict(equation.state)
        model = equation.other | {"state": {"X": origin + unit * others.pop("x")} | others, "params": params}
        model |= {"drift": column(equation.drift)}
        model["diffusion"] = [[said(one, i == 0) for one in row] for i, row in enumerate(equation.diffusion)]
        if "time_drift" in model:
            model["time_drift"] = column(model["time_drift"])
        for key in (key for key in ("reflect", "absorb") if "x" in model.get(key, ())):
            model[key] = {"X": [origin + unit * wall for wall in model[key]["x"]]}
        if "history" in model:
            model["history"] = {"X": f"origin + unit*({model['history']['x']})"}
        if "noises" in model:
            model["noises"] = [one | {"rate": said(one["rate"])} if "rate" in one else one for one in model["noises"]]
        if random.uniform() < 0.2:
            model["state"], params["idle"] = {"z": 1e5} | model["state"], 1 / equation.time.unit
            model["drift"], model["diffusion"] = (
                ["-idle*z", *model["drift"]],
                [["0"] * len(model["diffusion"][0]), *model["diffusion"]],
            )
            model |= {"time_drift": ["0", *model["time_drift"]]} if "time_drift" in model else {}
        if random.uniform() < 0.2:
            model["drift"] = as_python(f"[{', '.join(model['drift'])}]", [*model["state"], *params, "t", "E", "past"])
        self.model, self.observables = model, {"o": said(equation.observable)}

    def _outcome(self, found, allowed, has_a_reason, truth=None):
        self.misses = abs(found - (self.truth if truth is None else truth)) / allowed
        is_declined = np.isnan(found) & has_a_reason
        return WRONG if not (is_declined | (self.misses <= 1)).all() else DECLINED if is_declined.any() else RIGHT

    def _estimate(self, said, method):
        accuracy = ACCURACY[method] * self.spread[-1]
        options = self.options | {"times": self.times, "accuracy": accuracy, "max_seconds": SECONDS}
        result = self.estimates[method] = tcsweep.estimate(self.model, self.observables, method=method, **options)
        value, low, high, note = (result[f"value{part}"].values[0] for part in ("", "_low", "_high", "_note"))
        self.holds = ((low <= self.truth) & (self.truth <= high))[~np.isnan(value)].tolist()
        # A value that says it is short of the accuracy is held to its own interval, and counts as declined.
        allowed = 2 * np.where(note == "", accuracy, high - value)
        outcome = self._outcome(value, np.where(np.isnan(high), np.nan, allowed), note != "")
        return DECLINED if outcome == RIGHT and (note != "").any() else outcome

    def auto(self, said):
        return self._estimate(said, "auto")

    def multilevel(self, said):
        return self._estimate(said, "multilevel")

    def subordination(self, said):
        return self._estimate(said, "subordination")

    def gap(self):
        """Between the two methods' values, over what chance and their biases allow; NaN unless both have intervals."""
        a, b = (self.estimates.get(method) for method in ("multilevel", "subordination"))
        if a is None or b is None:
            return np.nan
        allowed = CHANCE * np.hypot(a.value_se, b.value_se) + a.value_bias + b.value_bias
        return float((abs(a.value - b.value) / allowed).max(skipna=False))

    def simulate(self, said):
        """As many paths as take about a second, by the cost model."""
        options = self.options | {"observables": self.observables, "times": self.times}
        request = make_request(model=self.model, paths=16, level=None, dt=None, params=None, tables=None, **options)
        paths = int(np.clip(1 / seconds_per_path(settle_step(request).job), 64, 1024))
        result = tcsweep.simulate(self.model, paths=paths, **options)
        values = result["o"].values
        noise = np.fmax(self.spread, values.std(axis=0)) * CHANCE / np.sqrt(paths)
        return self._outcome(values.mean(axis=0), noise + 2 * result.step_error * self.scale, bool(said))

    def sweep(self, said, paths=1000):
        keys = {name: self.options[name] for name in ("horizon", "seed")} | {"paths": paths, "steps": {"depth": 10}}
        keys |= {"models": {"m": self.model}, "observables": self.observables}
        keys |= {} if self.options["clock"] == "stable" else {"clocks": {"c": self.options["clock"]}}
        keys["grid"] = {name: self.options[name] for name in ("alpha", "scheme")} | {"model": "m"}
        keys["grid"] |= {"clock": "c"} if "clocks" in keys else {}
        result = compute(keys).isel(step=-1).squeeze()
        said += result.check.values[result.weak_diagnostic.values].tolist()
        if said:  # its steps are given, so a flag is all that it can do
            return DECLINED
        noise = CHANCE * max(result.expectation_se.item(), self.spread[-1] / np.sqrt(paths))
        allowed = noise + 2 * abs(np.nan_to_num(result.expectation_bias.item()))
        return self._outcome(result.expectation.values, allowed, False, self.truth[-1])

    def put_to(self, route):
        began, self.misses, self.holds = time.process_time(), np.nan, []
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                outcome = getattr(self, route)(said)
            except tcsweep.SweepError as error:
                outcome, said = DECLINED, [error]
        reasons = [str(getattr(one, "message", one)) for one in said]
        facts = {"seed": self.seed, "family": self.family, "route": route, "outcome": outcome, "said": reasons}
        facts |= {"gap": self.gap(), "holds": self.holds}
        return facts | {"miss": float(np.max(self.misses)), "seconds": round(time.process_time() - began, 2)}

    def __repr__(self):
        return (
            f"factory.Problem({self.seed}): {self.model}, {self.observables}, {self.options}, "
            f"which at {self.times} is {self.truth} with a spread of {self.spread}"
        )


ROUTES = ("auto", "multilevel", "subordination", "simulate", "sweep")
