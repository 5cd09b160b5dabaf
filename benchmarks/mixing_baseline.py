"""Means for many values of alpha and many times from one set of paths, in NumPy: one state, on the stable clock.

Where t does not enter the coefficients, X(t) = Y(E(t)) for the ordinary SDE Y. So the mean of phi(X(t)) is the
average of u(s) = mean of phi(Y(s)) over the law of E(t). The paths give u on a grid of nodes, and alpha and t enter
only the weights. The half-width counts noise only.
"""

import numpy as np
from scipy import interpolate, special, stats

LARGEST_E = 13.0  # of E(1): for alpha >= 0.2, the probability beyond it is below 1e-6


def survival_function(alpha):
    """s -> P(E(1) > s), from Kanter's formula."""
    z, s = (np.arange(400) + 0.5) * np.pi / 400, 20 * np.linspace(0, 1, 1500) ** 1.5
    rate = (np.sin(alpha * z) ** alpha * np.sin((1 - alpha) * z) ** (1 - alpha) / np.sin(z)) ** (1 / (1 - alpha))
    table = interpolate.PchipInterpolator(
        s, np.exp(-np.minimum(rate * s[:, None] ** (1 / (1 - alpha)), 700)).mean(axis=1)
    )
    return lambda s: table(np.minimum(s, 20))


def weights(nodes, alphas, times):
    """The matrix that averages a piecewise linear u over E(t), with a row for each alpha and time."""
    x, w = np.polynomial.legendre.leggauss(4)
    points = nodes[:-1, None] + np.diff(nodes)[:, None] * (x + 1) / 2
    rows = []
    for alpha in alphas:
        survival = survival_function(alpha)
        rows += [-np.diff(np.r_[1, survival(points / t**alpha) @ w / 2, 0]) for t in times]
    return np.array(rows)


def brownian_bridge(normals, nodes):
    """B at the nodes, coarse moves first, so that they take the best Sobol coordinates."""
    steps, normals = len(nodes) - 1, iter(normals)
    end = next(normals) * np.sqrt(nodes[-1])
    B, gap = np.zeros((steps + 1, len(end))), steps
    B[steps] = end
    while gap > 1:
        for middle in range(gap // 2, steps, gap):
            left, right = middle - gap // 2, middle + gap // 2
            a, b = nodes[middle] - nodes[left], nodes[right] - nodes[middle]
            B[middle] = (b * B[left] + a * B[right]) / (a + b) + np.sqrt(a * b / (a + b)) * next(normals)
        gap //= 2
    return B


def mixed_means(f, g, dg, start, phi, alphas, times, steps=256, power=12, scrambles=16, seed=0):
    """The means by alpha and time, and their 95% half-widths; phi takes the state and E."""

    def solve(nodes, B):
        x = np.full(B.shape[1], start)
        u = [phi(x, 0.0).mean()]
        for s, h, dB in zip(nodes[1:], np.diff(nodes), np.diff(B, axis=0), strict=True):
            x = x + f(x) * h + g(x) * (dB + dg(x) * (dB * dB - h) / 2)
            u.append(phi(x, s).mean())
        return np.array(u)

    # Squared spacing, since u starts like the root of s for a payoff with a kink.
    nodes = LARGEST_E * max(max(times) ** alpha for alpha in alphas) * np.linspace(0, 1, steps + 1) ** 2
    fine, coarse, means = weights(nodes, alphas, times), weights(nodes[::2], alphas, times), []
    for rng in np.random.default_rng(seed).spawn(scrambles):
        B = brownian_bridge(special.ndtri(stats.qmc.Sobol(steps, rng=rng).random_base2(power).T + 2.0**-31), nodes)
        means.append(2 * fine @ solve(nodes, B) - coarse @ solve(nodes[::2], B[::2]))
    means = np.reshape(means, (scrambles, len(alphas), len(times)))
    return means.mean(axis=0), stats.t.ppf(0.975, scrambles - 1) * stats.sem(means)
