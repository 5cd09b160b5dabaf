"""What an expert would write in NumPy for the mean of phi(X(t)) on the stable clock. Each state has its own noise.

Where t does not enter the coefficients, X(t) = Y(E(t)) for the ordinary SDE Y, and E(t) = (t/S)^alpha for one stable S.
The scrambled Sobol points go first to E(t), then to Brownian bridges. Milstein's steps are extrapolated by Richardson's
rule. The interval counts noise only.
"""

import numpy as np
from scipy import special, stats


def integrand(u, f, g, dg, start, phi, alpha, t=1.0):
    """At uniform points, by coordinate and point. f, g and dg take x by state and point; phi takes E too."""

    def solve(B, E):
        x, h = np.outer(start, np.ones_like(E)), E / (len(B) - 1)
        for dB in np.diff(B, axis=0):
            x = x + f(x) * h + g(x) * (dB + dg(x) * (dB * dB - h) / 2)
        return phi(x, E)

    z, w, steps = np.pi * u[0], -np.log(u[1]), (len(u) - 2) // len(start)
    E = t**alpha * np.sin(z) / np.sin(alpha * z) ** alpha * (w / np.sin((1 - alpha) * z)) ** (1 - alpha)  # Kanter
    normals = iter(special.ndtri(u[2:]).reshape(steps, len(start), -1))
    B, gap = np.zeros((steps + 1, len(start), len(E))), steps
    B[steps] = next(normals)
    while gap > 1:
        for i in range(gap // 2, steps, gap):
            B[i] = (B[i - gap // 2] + B[i + gap // 2]) / 2 + np.sqrt(gap / 4 / steps) * next(normals)
        gap //= 2
    B *= np.sqrt(E)
    return 2 * solve(B, E) - solve(B[::2], E)


def sobol_mean(f, g, dg, start, phi, alpha, steps=32, power=15, scrambles=16, seed=0):
    """The mean and its 95% half-width."""
    means = []
    for rng in np.random.default_rng(seed).spawn(scrambles):
        u = stats.qmc.Sobol(steps * len(start) + 2, rng=rng).random_base2(power).T + 2.0**-31
        means.append(integrand(u, f, g, dg, start, phi, alpha).mean())
    return np.mean(means), stats.t.ppf(0.975, scrambles - 1) * stats.sem(means)
