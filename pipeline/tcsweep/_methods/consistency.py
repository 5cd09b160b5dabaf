"""Whether a scheme solves the model's equation at all. Against its own finer run, one that does not looks fine."""

from collections.abc import Callable, Mapping

import numpy as np

from .._trace.program import Program, numbered
from .probes import Setting, along_paths, thinned

_RISES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)  # of the clock's reach
_MATERIAL = 2e-3
_FADING = 0.8  # from one rise to the next
_SHARE_OF_PROBES = 0.1


def _gaps(setting: Setting, step: Program, constants: Mapping[str, float], rise: float) -> np.ndarray:
    """For f and for g, at each state and probe: how far the step is from it. NaN where that cannot be told.

    Differences over dB = ±sqrt(noises dE) along each noise stand in for the derivatives in dB and dE. So the step
    need have none at dE = 0, as one with sqrt(dE) in it does not.
    """
    model, probes = setting.model, thinned(along_paths(setting), 64)
    x, size = np.array([probes[f"x{i}"] for i in range(model.dimension)]), np.sqrt(model.noises * rise)
    dB = size * np.hstack([np.eye(model.noises), -np.eye(model.noises)])[..., None]
    inputs = probes | dict(constants) | numbered("dB", dB) | {"dE": rise, "t_next": probes["t"] + constants["dt"]}
    inputs = dict.fromkeys(step.inputs, 0.0) | inputs  # the areas, at their means
    stepped = step.evaluate(inputs)
    moves = stepped[:-2] - x[:, None]
    up, down = np.split(moves, 2, axis=1)
    f, g = model.coefficients_at(probes)
    scale = abs(f) + np.sqrt((g**2).sum(axis=1) / setting.reach)  # a drift that would matter beside the noise
    # A scheme may reflect or project. Where it moves the state with next to no increment, its own paths do not go.
    is_outside = (abs(moves.mean(axis=1)) > 1e-3 * abs(x) + 1e2 * scale * np.sqrt(rise * setting.reach)).any(axis=0)
    scale = np.maximum(scale, abs(moves.mean(axis=1)) / rise)
    gaps = [abs(moves.mean(axis=1) / rise - f), abs((up - down) / (2 * size) - g).max(axis=1) / np.sqrt(setting.reach)]
    rounding = 1e-15 * abs(x) / rise
    can_tell = (rounding < _MATERIAL * scale / 4) & ~stepped[-2:].any(axis=(0, 1))
    return np.where(is_outside, 0.0, np.where(can_tell, gaps / scale, np.nan))


def wrong_coefficient(setting: Setting, step: Program, constants: Callable[[float], Mapping[str, float]]) -> str | None:
    """The coefficient, "drift" or "diffusion", that the step does not tend to as it shrinks.

    `constants` gives dt and the scheme's options on a grid whose typical rise of E is its argument.
    """
    with np.errstate(all="ignore"):
        gaps = [_gaps(setting, step, constants(share * setting.reach), share * setting.reach) for share in _RISES]
        before, last = gaps[:2]
        for finer in gaps[2:]:  # the smallest rises that rounding allows
            before, last = np.where(np.isnan(finer), [before, last], [last, finer])
        stays = ((last > _MATERIAL) & (last > _FADING * before)).any(axis=1).mean(axis=-1)
    drift, diffusion = stays > _SHARE_OF_PROBES
    return "diffusion" if diffusion else "drift" if drift else None
