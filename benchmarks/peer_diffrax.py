"""diffrax's Euler on Example 1: the reference solve alone, on ready-made increments. Prints ms per path."""

import os
import time

import numpy as np

from .size import sized

LEVEL, PATHS = sized((20, 128), (6, 2))


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    cells = 2**LEVEL

    def field(time, state, args):
        return state.sum() * jnp.array([[-1.0, 2.0, 0.0], [-2.0, 0.0, 1.0]])

    def solve(increments):
        # Time counts cells, so that an increment is one look-up and not a search.
        term = diffrax.ControlTerm(field, lambda start, end: increments[jnp.asarray(start).astype(int)])
        start = jnp.array([1.0, 2.0])
        return diffrax.diffeqsolve(term, diffrax.Euler(), 0.0, float(cells), 1.0, start, max_steps=cells).ys[-1]

    # Its cost is the same whatever the increments are, so E(t) = t will do.
    increments = np.random.default_rng(0).standard_normal((PATHS, cells, 3))
    increments *= cells**-0.5
    increments[..., 0] = 1 / cells
    ready = jnp.asarray(increments)
    compiled = jax.jit(jax.vmap(solve)).lower(ready).compile()
    seconds = []
    for _ in range(3):
        began = time.process_time()
        result = compiled(ready).block_until_ready()
        seconds.append(time.process_time() - began)
    total = 3 * np.prod(1 + increments[0] @ [-3.0, 2.0, 1.0])  # x1 + x2 solves a scalar equation
    np.testing.assert_allclose(result[0].sum(), total, rtol=1e-6)
    print(np.median(seconds) / PATHS * 1e3)


if __name__ == "__main__":
    main()
