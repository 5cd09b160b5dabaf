"""diffrax's SRA1 on dx = sin x dt + dB from 1. Prints, as JSON, each level's error and its seconds a path."""

import json
import os
import time

import numpy as np

from .size import sized

LEVELS, REFERENCE = (4, 5, 6, 7, 8), 11
COUPLED_PATHS, TIMED_PATHS = sized((2000, 20_000), (32, 32))


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    area = diffrax.SpaceTimeLevyArea

    def solve(noise, step):
        drift, diffusion = diffrax.ODETerm(lambda t, x, _: jnp.sin(x)), diffrax.ControlTerm(lambda *_: 1.0, noise)
        terms, options = diffrax.MultiTerm(drift, diffusion), {"max_steps": None, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(terms, diffrax.SRA1(), 0.0, 1.0, step, 1.0, **options).ys[-1]

    def over_paths(noise):
        return jax.jit(jax.vmap(lambda key, step: solve(noise(key), step), in_axes=(0, None)))

    # The tree couples the levels but is slow, so the times are taken on diffrax's fastest noise.
    coupled = over_paths(lambda key: diffrax.VirtualBrownianTree(0.0, 1.0, 2.0**-REFERENCE, (), key, area))
    fast = over_paths(lambda key: diffrax.UnsafeBrownianPath((), key, area))
    keys = jax.random.split(jax.random.key(0), TIMED_PATHS)
    *ends, reference = (np.asarray(coupled(keys[:COUPLED_PATHS], 2.0**-level)) for level in (*LEVELS, REFERENCE))
    fast(keys, 0.5).block_until_ready()
    seconds = []
    for level in LEVELS:
        began = time.process_time()
        fast(keys, 2.0**-level).block_until_ready()
        seconds.append((time.process_time() - began) / TIMED_PATHS)
    print(json.dumps({"distances": abs(np.array(ends) - reference).tolist(), "seconds": seconds}))


if __name__ == "__main__":
    main()
