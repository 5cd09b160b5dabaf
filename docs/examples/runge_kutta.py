import tcsweep


@tcsweep.scheme(orders={"additive": 1.5}, noise=["additive"])
def sra(step):
    """Two stages and no derivatives. The diffusion may depend on E, but not on the state."""
    x, E, dE, dB = step.x, step.E, step.dE, step.dB
    mean = dB / 2 + step.H  # of B over the cell, from its start
    f, first, last = step.drift(x), step.diffusion(x), step.diffusion(x, E=E + dE)
    stage = x + 0.75 * f * dE + 1.5 * last @ mean
    return x + (f + 2 * step.drift(stage, E=E + 0.75 * dE)) * dE / 3 + first @ mean + last @ (dB - mean)
