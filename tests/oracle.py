"""Every filter in plain dense NumPy: slow, and close to the formulas.

An ensemble x is (value, member). H, y and the draws are already divided by the observations' errors.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np


@dataclass
class Case:
    x: np.ndarray
    H: np.ndarray
    y: np.ndarray
    eps1: np.ndarray
    eps2: np.ndarray
    uniform: float


def gaspari_cohn(distance, end):
    """1 at distance 0, and 0 from `end` on."""
    z = np.maximum(2 * np.abs(distance) / end, 1e-300)
    near, far = np.minimum(z, 1), np.clip(z, 1, 2)
    inner = -(near**5) / 4 + near**4 / 2 + 5 * near**3 / 8 - 5 * near**2 / 3 + 1
    outer = (2 - far) ** 4 * (2 * far**2 + 4 * far - 1) / (24 * far)
    return np.where(z <= 1, inner, outer)


def wrapped_taper(a, b, periods, end):
    """Between positions (n, ndim) and (m, ndim): the sum over all periodic images, 1 at its peak."""
    counts = [int(end / period) + 1 if period else 0 for period in periods]
    images = np.array(list(product(*(range(-count, count + 1) for count in counts)))) * periods
    sums = gaspari_cohn(np.linalg.norm(a[:, None, None] - b[:, None] + images, axis=-1), end).sum(-1)
    return sums / gaspari_cohn(np.linalg.norm(images, axis=-1), end).sum()


def covariance(a, b):
    return (a - a.mean(1, keepdims=True)) @ (b - b.mean(1, keepdims=True)).T / (a.shape[1] - 1)


def clipped(S):
    values, vectors = np.linalg.eigh(S)
    return vectors * np.maximum(values, 0) @ vectors.T


def pseudo_solve(S, b):
    """S^+ b. Forming S^+ itself would lose digits where members have collapsed."""
    values, vectors = np.linalg.eigh(S)
    kept = values > 1e-10 * values.max()
    return vectors[:, kept] @ (vectors[:, kept].T @ b / values[kept, None])


def damping(S, gamma):
    identity = np.eye(len(S))
    return gamma * (S + identity) @ (S + identity) + (1 - gamma) * identity


def weights(S, d, gamma):
    logs = -(1 - gamma) / 2 * (d * np.linalg.solve(damping(S, gamma), d)).sum(0)
    raw = np.exp(logs - logs.max())
    return raw / raw.sum()


def ess(w):
    return 1 / (len(w) * (w**2).sum())


def adapt(S, d, low, high, floor=0.0):
    least = max(floor, 1 / 64)
    if ess(weights(S, d, least)) >= low or least == 1:
        return least
    below, above = floor, 1
    for _ in range(6):
        gamma = (below + above) / 2
        share = ess(weights(S, d, gamma))
        if low <= share <= high:
            return gamma
        below, above = (gamma, above) if share < low else (below, gamma)
    return above


@dataclass
class Guarded:
    """Stands in place of gamma. `bounded` is true for the values of the variables that have bounds."""

    strength: float = 2.0
    ess: tuple = (0.5, 0.8)
    bounded: np.ndarray | bool = False
    allowance: float = 2.4
    margin: float = 0.0


def votes(Y, allowance):
    """Of each observation for the square root, from the z-scores of its skewness and kurtosis."""
    k, n, anomalies = Y.shape[1], max(Y.shape[1], 4), Y - Y.mean(1, keepdims=True)
    counts = Y.var(1, ddof=1) > 1e-12
    z = anomalies / np.where(counts, Y.std(1), 1)[:, None]
    skewness = (z**3).mean(1) / np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    kurtosis = (z**4).mean(1) - 3 * (k - 1) / (k + 1)
    kurtosis /= np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    return counts * (allowance - skewness**2 - np.minimum(kurtosis, 0) ** 2)


def judged(gamma, H, Y, weight=1.0):
    """The rule for these observations. An endless strength makes gamma 1."""
    if not isinstance(gamma, Guarded):
        return gamma
    sees_bounds = ((H != 0) & gamma.bounded).any(1) & (weight > 1e-12)
    calm = sees_bounds.any() or (weight * votes(Y, gamma.allowance)).sum() > gamma.margin
    return replace(gamma, strength=np.inf) if calm else gamma


def choose(S, d, gamma):
    """gamma is a number, a range of ESS, or Guarded."""
    if isinstance(gamma, Guarded):
        return adapt(S, d, *gamma.ess, gamma.strength / S.max() if S.max() > gamma.strength else 1)
    return adapt(S, d, *gamma) if isinstance(gamma, tuple) else gamma


def rooted(gamma, g, count):
    """Which of so many values take the square-root update, (count, 1)."""
    return np.broadcast_to(isinstance(gamma, Guarded) and (g == 1) | gamma.bounded, count)[:, None]


def square_root(S, d):
    """The coefficients of the deterministic update."""
    values, vectors = np.linalg.eigh(S + np.eye(len(S)))
    mean = d.mean(1, keepdims=True)
    return (vectors / values) @ vectors.T @ mean + (vectors / (values + values**0.5)) @ vectors.T @ (d - mean)


def resample(w, uniform):
    k = len(w)
    edges = np.minimum(np.floor(k * np.append(0, np.cumsum(w)) + uniform), k)
    edges[-1] = k
    copies = np.diff(edges).astype(int)
    index = np.arange(k)
    index[copies == 0] = np.repeat(np.arange(k), np.maximum(copies - 1, 0))
    return index


def enkpf(S, d, eps1, eps2, uniform, gamma):
    """The index I, the coefficients a, gamma and the weights."""
    g = choose(S, d, gamma)
    w = weights(S, d, g)
    index = resample(w, uniform)
    return index, coefficients(S, d[:, index], eps1, eps2, g), g, w


def coefficients(S, d, eps1, eps2, g):
    identity = np.eye(len(S))
    forcing = g * (identity + S) @ d + g**0.5 * (identity + g * S) @ eps1 + g * (1 - g) ** 0.5 * S @ eps2
    return np.linalg.solve(damping(S, g), forcing)


def whole(case, gamma, taper_yy=1.0, taper_xy=1.0):
    Y = case.H @ case.x
    S = clipped(taper_yy * covariance(Y, Y))
    C, d = taper_xy * covariance(case.x, Y), case.y[:, None] - Y
    index, a, g, _ = enkpf(S, d, case.eps1, case.eps2, case.uniform, judged(gamma, case.H, Y))
    return np.where(rooted(gamma, g, len(C)), case.x + C @ square_root(S, d), case.x[:, index] + C @ a)


def sitewise(case, gamma, window, taper_yy, taper_xy, match_moments=False, match_ranks=False):
    """window: (value, observation), each observation's weight there; 0 or 1 in the paper."""
    Y, analysis, gammas = case.H @ case.x, case.x.copy(), np.full(len(case.x), np.nan)
    for at, x in enumerate(case.x):
        near = np.flatnonzero(window[at])
        if not len(near):
            continue
        root = np.sqrt(window[at, near].astype(float))
        S = root * clipped(taper_yy[np.ix_(near, near)] * covariance(Y[near], Y[near])) * root[:, None]
        c = root * taper_xy[at, near] * covariance(x[None], Y[near])[0]
        d = root[:, None] * (case.y[near, None] - Y[near])
        rule = judged(gamma, case.H[near], Y[near], root**2)
        index, a, gammas[at], w = enkpf(S, d, case.eps1[near], case.eps2[near], case.uniform, rule)
        if rooted(gamma, gammas[at], len(case.x))[at]:
            analysis[at] = x + c @ square_root(S, d)
            continue
        analysis[at] = x[index] + c @ a
        if match_moments:
            mean, variance = mixture_moments(x, c, S, d, gammas[at], w)
            analysis[at] = mean + (analysis[at] - analysis[at].mean()) * variance**0.5 / analysis[at].std(
                ddof=1
            )
        if match_ranks:
            unsampled = x + c @ coefficients(S, d, case.eps1[near], case.eps2[near], gammas[at])
            analysis[at, np.argsort(unsampled)] = np.sort(analysis[at])
    return analysis, gammas


def hybrid(case, window, bounded=False):
    """window: as for the LETKF."""
    middle, count = min(0.08 + 6 / case.x.shape[1], 0.6), len(case.y)
    guarded = Guarded(0.3, (middle * 7 / 8, middle * 9 / 8), bounded, 4, 9)
    return sitewise(case, guarded, window, np.ones((count, count)), np.ones(window.shape), True, True)


def mixture_moments(x, c, S, d, g, w):
    """Of the Gaussian mixture that the EnKPF samples, with the divisor k - 1 between the components."""
    gain, identity, k = np.linalg.solve(damping(S, g), c), np.eye(len(S)), len(x)
    centres = x + g * gain @ (identity + S) @ d
    within = g * ((gain @ (identity + g * S)) ** 2).sum() + g**2 * (1 - g) * ((gain @ S) ** 2).sum()
    mean = w @ centres
    return mean, within + w @ (centres - mean) ** 2 * k / (k - 1)


def blockwise(case, gamma, blocks, taper_yy, taper_xy):
    """blocks: arrays of observations' numbers, in the order in which they are assimilated."""
    x = case.x.copy()
    for block in blocks:
        Y = case.H[block] @ x
        S = clipped(taper_yy[np.ix_(block, block)] * covariance(Y, Y))
        d = case.y[block, None] - Y
        rule = judged(gamma, case.H[block], Y)
        index, a, g, _ = enkpf(S, d, case.eps1[block], case.eps2[block], case.uniform, rule)
        regression = pseudo_solve(S, Y[:, index] - Y)
        C = taper_xy[:, block] * covariance(x, Y)
        x = x + np.where(rooted(gamma, g, len(x)), C @ square_root(S, d), C @ (a + regression))
    return x


def adaptive_inflation(case, window, previous):
    """One damped Newton step in log F^2 on the innovations' likelihood, whose slope is taken numerically."""
    Y = case.H @ case.x
    s = Y.var(1, ddof=1)
    squares = np.minimum((case.y - Y.mean(1)) ** 2, 25 * (1 + s))

    def slope(squares, at=0.0, h=1e-4):
        variances = 1 + np.exp([[at + h], [at - h]]) * s
        above, below = -(np.log(variances) + squares / variances) / 2 @ window.T
        return (above - below) / (2 * h)

    curvature = (slope(1 + s, -1e-3) - slope(1 + s, 1e-3)) / 2e-3  # for squares as large as expected
    step = 0.005 * slope(squares) / (1 + 0.005 * curvature)
    return np.clip(previous * np.exp(np.arcsinh(step / 2)), 1, 2)


def letkf(case, window):
    """Hunt et al. (2007), with the inverse square root from an SVD so that it stays accurate when stiff."""
    Y, analysis, k = case.H @ case.x, case.x.copy(), case.x.shape[1]
    for at, x in enumerate(case.x):
        root = np.sqrt(window[at] / (k - 1))
        left, sigma, right = np.linalg.svd(
            root[:, None] * (Y - Y.mean(1, keepdims=True)), full_matrices=False
        )
        sigma[sigma < 1e-14 * sigma[0]] = 0
        mean_weights = right.T @ (sigma / (1 + sigma**2) * (left.T @ (root * (case.y - Y.mean(1)))))
        transform = np.eye(k) + right.T * (1 / np.sqrt(1 + sigma**2) - 1) @ right
        analysis[at] = x.mean() + (x - x.mean()) @ (transform + mean_weights[:, None])
    return analysis
