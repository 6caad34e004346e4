"""What the page shows of a signal, as functions on arrays of channels × samples."""

from typing import Any

import numpy as np

from ..streams import FloatArray

_APART = 1.5
"""Samples more than this many periods apart have something missing between them."""
_MOST_FREQUENCIES = 512
_PINNED_SHARE, _LOWEST_CLIP, _LOWEST_RAIL = 0.02, 200.0, 1000.0


def envelope(times: FloatArray, data: FloatArray, rate: float, step: float, first: int, count: int) -> FloatArray:
    """The least and greatest value in `count` columns of `step` seconds, as columns × channels × 2.

    Column n begins at n × `step`. It includes where the line between samples crosses its sides, so columns join
    up, and it is NaN where there is no signal.
    """
    sides = np.arange(first, first + count + 1) * step
    after = np.searchsorted(times, sides)
    left, right = np.clip(after - 1, 0, len(times) - 1), np.clip(after, 0, len(times) - 1)
    apart = times[right] - times[left]
    joined = (apart > 0) & (apart <= _APART / rate)
    share = np.where(joined, (sides - times[left]) / np.where(joined, apart, 1.0), np.nan)
    filled = np.flatnonzero(np.diff(after))
    result = np.empty((count, len(data), 2), np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        crossing = data[:, left] + share * (data[:, right] - data[:, left])
        for side, extreme in enumerate((np.fmin, np.fmax)):
            values = extreme(crossing[:, :-1], crossing[:, 1:])
            if len(filled):
                within = extreme.reduceat(data[:, : after[-1]], after[filled], axis=1)
                values[:, filled] = extreme(values[:, filled], within)
            result[:, :, side] = values.T
    return result


def spectrum(times: FloatArray, data: FloatArray, rate: float) -> dict[str, Any] | None:
    """Welch's density since the last gap, in dB: the channels' lowest, median and highest at each frequency."""
    breaks = np.flatnonzero(np.diff(times) > _APART / rate)
    data = data[:, breaks[-1] + 1 if len(breaks) else 0 :].astype(float)
    size = min(segment_samples(rate), data.shape[1])
    data = data[np.isfinite(data).all(axis=1)]
    if size < 16 or not len(data := data[np.ptp(data, axis=1) > 0]):
        return None
    taper = np.hanning(size + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(data, size, axis=1)[:, :: size // 2]
    power = np.abs(np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * taper)) ** 2
    density = power.mean(axis=1)[:, 1 : (size + 1) // 2] * 2 / (rate * (taper**2).sum())
    # Where frequencies must share a point, the highest stands for them, so that mains stays in sight.
    starts = np.arange(0, density.shape[1], -(-density.shape[1] // _MOST_FREQUENCIES))
    decibels = 10 * np.log10(np.maximum.reduceat(density, starts, axis=1) + 1e-30)
    low, median, high = np.percentile(decibels, [0, 50, 100], axis=0).round(1).tolist()
    return {"frequencies": ((starts + 1) * rate / size).tolist(), "low": low, "median": median, "high": high}


def segment_samples(rate: float) -> int:
    return max(64, round(rate))


def channel_faults(data: FloatArray) -> dict[int, str]:
    """What is wrong with each bad row of some seconds of µV.

    An amplifier's range is not known, so saturation shows by a large extreme that repeats exactly.
    """
    low, high = data.min(axis=1, keepdims=True), data.max(axis=1, keepdims=True)
    at_limit = ((data == low) | (data == high)) & (np.abs(data) >= _LOWEST_CLIP)
    pinned = at_limit[:, 2:] & (data[:, 2:] == data[:, 1:-1]) & (data[:, 2:] == data[:, :-2])
    clipped = pinned.any(axis=1) & (at_limit.mean(axis=1) >= _PINNED_SHARE)
    faults = dict.fromkeys(np.flatnonzero(clipped).tolist(), "saturated")
    faults |= dict.fromkeys(np.flatnonzero((low == high) & (np.abs(high) < _LOWEST_RAIL)).tolist(), "flat")
    return faults | dict.fromkeys(np.flatnonzero(~np.isfinite(data).all(axis=1)).tolist(), "not a number")
