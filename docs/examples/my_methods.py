import numpy as np

import tcsweep


@tcsweep.scheme(orders={"additive": 1, "commutative": 0.5, "general": 0.5})
def heun(step, *, weight=0.5):
    """Euler as a predictor, then the drift averaged over both ends."""
    x, dE = step.x, step.dE
    noise = step.diffusion(x) @ step.dB
    guess = x + step.drift(x) * dE + noise
    return x + ((1 - weight) * step.drift(x) + weight * step.drift(guess)) * dE + noise


@tcsweep.subordinator(
    laplace_exponent=lambda s, alpha, share: share * s**alpha + (1 - share) * np.sqrt(s),
    index=lambda alpha: max(alpha, 0.5),
)
def mixture(random, delta, alpha, *, share=0.5):
    """An alpha-stable subordinator plus a 1/2-stable one."""
    levy = ((1 - share) * delta / random.normal()) ** 2 / 2
    return random.stable(share * delta) + levy
