"""ASR's calibration: the covariance of clean signal, and the usual amplitude of each of its components."""

from dataclasses import dataclass

import numpy as np

from neuroflow.streams import FloatArray

from .amplitudes import OVERLAP, clean_amplitude, round_up_halves, window_rms, window_starts

_BLOCK = 10
_RANK_FLOOR = 1e-10


@dataclass(frozen=True)
class Baseline:
    """What clean signal is like behind the shaping filter. There are as many components as its rank."""

    numerator: FloatArray
    denominator: FloatArray
    filter_state: FloatArray
    """Channels × order, as the calibration left it."""
    components: FloatArray
    """Channels × components: the covariance's eigenvectors, weakest first."""
    variances: FloatArray
    """Their eigenvalues."""
    mean: FloatArray
    """Of each component's RMS in clean windows."""
    deviation: FloatArray

    def mixing(self) -> FloatArray:
        """The symmetric square root of the covariance."""
        return (self.components * np.sqrt(self.variances)) @ self.components.T

    def thresholds(self, cutoff: float) -> FloatArray:
        """Components × channels. The norm of its product with a direction is the most RMS allowed there."""
        return (self.mean + cutoff * self.deviation)[:, None] * self.components.T


def fit_baseline(
    data: FloatArray,
    rate: float,
    shaping: tuple[FloatArray, FloatArray],
    window: float = 0.5,
    overlap: float = OVERLAP,
    min_clean: float = 0.25,
) -> Baseline:
    """Calibrate on finite, high-passed channels × samples (Mullen et al. 2015)."""
    from scipy.signal import lfilter

    shaped, state = lfilter(*shaping, data, zi=np.zeros((len(data), len(shaping[1]) - 1)))
    variances, components = principal_span(median_covariance(shaped))
    length = round_up_halves(window * rate)
    rms = window_rms(components.T @ shaped, window_starts(data.shape[1], length, overlap), length)
    return Baseline(*shaping, state, components, variances, *clean_amplitude(rms, min_clean))


def principal_span(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues and eigenvectors, less those that a common reference, a flat or a bridged channel leaves empty."""
    variances, components = np.linalg.eigh(covariance)
    kept = variances > _RANK_FLOOR * variances[-1]
    components[covariance.diagonal() == 0] = 0
    return variances[kept], components[:, kept]


def median_covariance(data: FloatArray) -> FloatArray:
    """The geometric median of the covariances of blocks of 10 samples, by Weiszfeld's iteration.

    The blocks' covariances would take channels / 10 times the room of the data, so they are never all formed.
    """
    channels, samples = data.shape
    count = -(-samples // _BLOCK)
    # Channels × place in the block × block, so that the sums below run along the long axis.
    blocks = data.take(np.minimum(np.arange(count * _BLOCK), samples - 1).reshape(count, _BLOCK).T, axis=1)
    flat = blocks.reshape(channels, -1)

    median = np.empty((channels, channels))
    for row in range(channels):
        entries = np.einsum("tb,ctb->cb", blocks[row], blocks[row:])
        entries.sort(axis=1)
        median[row, row:] = median[row:, row] = (entries[:, (count - 1) // 2] + entries[:, count // 2]) / (2 * _BLOCK)
    sizes = sum((np.einsum("cb,ctb->tb", blocks[:, t], blocks) ** 2).sum(axis=0) for t in range(_BLOCK)) / _BLOCK**2

    # A block may equal the median. The floor is the rounding error of the distances, so it has no unit of its own.
    floor = np.finfo(float).eps * np.median(sizes) or np.finfo(float).eps * np.mean(sizes)
    work = np.empty_like(blocks)
    for _ in range(500):
        np.matmul(median, flat, out=work.reshape(flat.shape))
        squares = sizes - 2 / _BLOCK * np.einsum("ctb,ctb->b", work, blocks) + (median**2).sum()
        weights = np.maximum(squares, floor) ** -0.5
        weighted = np.multiply(blocks, np.sqrt(weights / (_BLOCK * weights.sum())), out=work).reshape(flat.shape)
        median, previous = weighted @ weighted.T, median
        if np.linalg.norm(median - previous) < 1e-5 * np.linalg.norm(median):
            break
    return median
