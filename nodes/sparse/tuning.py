"""Choosing λ and μ from noisy windows alone, by Stein's unbiased estimate of the error (SURE)."""

from typing import Any

import numpy as np

from neuroflow.streams import FloatArray

from .solver import Solver

_MOST_VALUES, _FEWEST_WINDOWS, _MOST_WINDOWS = 40_000, 4, 24
_MAD_OF_NORMAL = 0.6745
_QUIETEST = 0.02
_PROBE = 0.1
_TOLERANCE = 3e-3
_TRIALS = 20


def windows_needed(channels: int, samples: int) -> int:
    """How many windows `choose_weights` looks at. More would cost time and hardly move the choice."""
    return min(max(_FEWEST_WINDOWS, _MOST_VALUES // (channels * samples)), _MOST_WINDOWS)


def noise_level(windows: FloatArray) -> float:
    """The standard deviation of the white noise in windows × channels × samples, which must not be all zero.

    White noise is equally strong in every orthonormal basis, whereas EEG gathers in a few cosines of a few principal
    components. So the median size of those coefficients is the noise's (Donoho and Johnstone 1994). Filtered data
    may have no such floor, and the level is never put below 2% of the signal's.
    """
    from scipy.fft import dct

    power, components = np.linalg.eigh(np.tensordot(windows, windows, ((0, 2), (0, 2))))
    # Flat channels and a common reference leave directions with nothing in them.
    sizes = np.abs(dct(components[:, power > 1e-12 * power[-1]].T @ windows, norm="ortho"))
    return float(max(np.median(sizes) / _MAD_OF_NORMAL, _QUIETEST * np.median(windows.std(axis=2).mean(axis=1))))


def choose_weights(
    solver: Solver, windows: FloatArray, lam: float | None = None, mu: float | None = None
) -> tuple[float, float]:
    """The λ and μ, where not given, with the least estimated error on windows × channels × samples.

    For white noise of level s, the error is ‖Y - ΦX‖² + 2 s² div(ΦX), up to a constant. The divergence comes from
    solving again with a little more noise (Ramani, Blu and Unser 2008). λ scales with the data, and μ does not.
    """
    from scipy.optimize import minimize

    count, channels, samples = windows.shape
    windows = windows[np.linspace(0, count - 1, min(count, windows_needed(channels, samples))).round().astype(int)]
    if not solver.q.any():
        mu = mu or 0.0
    if lam is not None and mu is not None:
        return lam, mu
    noise = noise_level(windows)
    windows = windows / noise
    probes = np.random.default_rng(0).choice([-1.0, 1.0], windows.shape)
    starts: list[Any] = [None] * len(windows)
    roughness = np.linalg.eigvalsh(solver.q).clip(0)

    def weights(point: FloatArray) -> tuple[float, float]:
        """A point of the search counts μ in factors of 8, and λ in octaves from where atoms of pure noise drop out.

        That level falls as μ damps spatial patterns. Following it makes the valley of good choices straight.
        """
        chosen = float(8 ** point[-1] / roughness.mean()) if mu is None else mu
        patterns = np.sum(1 / (1 + chosen * roughness))
        level = 2 * np.sqrt(patterns) + 1 if solver.sparsity == "l21" else 4 * patterns / channels + 0.5
        return float(level * 2 ** point[0]) if lam is None else lam / noise, chosen

    def risk(point: FloatArray) -> float:
        total = 0.0
        for number, (window, probe) in enumerate(zip(windows, probes, strict=True)):
            plain = solver.solve(window, *weights(point), _TOLERANCE, starts[number])
            starts[number] = plain.coefficients
            probed = solver.solve(window + _PROBE * probe, *weights(point), _TOLERANCE, plain.coefficients)
            divergence = np.vdot(probe, probed.reconstruction - plain.reconstruction) / _PROBE
            total += float(np.sum((window - plain.reconstruction) ** 2) + 2 * divergence)
        return total / windows.size

    free = [lam is None, mu is None]
    simplex = np.vstack([np.zeros(2), np.diag([-0.4, 1.0])[free]])[:, free]
    bounds = np.array([(-4, 2), (-4, 4)])[free]
    options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.15, "fatol": np.inf}
    best = weights(minimize(risk, simplex[0], method="Nelder-Mead", bounds=bounds, options=options).x)
    return best[0] * noise if lam is None else lam, best[1]
