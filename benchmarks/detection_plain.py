"""The closed loop as one would first write it in NumPy: an FFT and fresh sorts at each step.

Both forms have the paper's settings at 512 Hz, take signal that is already in memory, and record nothing.
"""

import numpy as np

RATE, WINDOW, HOP, AVERAGED, HISTORY = 512, 512, 16, 16, 640
ALPHA, INFLUENCE, REFRACTORY, QUOTA = 3.5, 0.8, 5.5 * RATE, 70


def powers(signal):
    """The last sample and the smoothed power at each step, for one channel or for channels × samples."""
    taper, recent = np.hanning(WINDOW), np.zeros((AVERAGED, *signal.shape[:-1]))
    for step, stop in enumerate(range(WINDOW, signal.shape[-1] + 1, HOP)):
        band = np.fft.rfft(signal[..., stop - WINDOW : stop] * taper)[..., 70:151]
        recent[step % AVERAGED] = 2 / WINDOW * (band.real**2 + band.imag**2).sum(axis=-1)
        if step >= AVERAGED - 1:
            yield stop - 1, recent.mean(axis=0)


def mad(values):
    return np.median(np.abs(values - np.median(values)))


def thresholds_of_one(history):
    median = np.median(history)
    return median - ALPHA * mad(history[history < median]), median + ALPHA * mad(history[history > median])


def thresholds_of_many(history):
    """All channels at once, by three sorts: several times quicker than `np.nanmedian` or a loop over channels."""
    ascending = np.sort(history, axis=1)
    rows, half = np.arange(len(history)), HISTORY // 2

    def middle(values, start, count):
        return (values[rows, start + (count - 1) // 2] + values[rows, start + count // 2]) / 2

    def spread(side, within, start):
        count = within.sum(axis=1)
        deviations = np.abs(side - middle(side, start(count), count)[:, None])
        return middle(np.sort(np.where(within, deviations, np.inf), axis=1), 0, count)

    median = middle(ascending, 0, HISTORY)
    low, high = ascending[:, :half], ascending[:, half:]
    below = spread(low, low < median[:, None], lambda count: 0)
    above = spread(high, high > median[:, None], lambda count: half - count)
    return median - ALPHA * below, median + ALPHA * above


def closed_loop(signal):
    """The number of events, and each trigger's sample, label and row."""
    one = signal.ndim == 1
    history, thresholds = np.zeros((*signal.shape[:-1], HISTORY)), thresholds_of_one if one else thresholds_of_many
    events, triggers, left = 0, [], {"up": QUOTA, "down": QUOTA}
    for step, (sample, power) in enumerate(powers(signal)):
        if step >= HISTORY:
            lower, upper = thresholds(history)
            up = power > upper
            beyond = up | (power < lower)
            if count := np.count_nonzero(beyond):
                events += count
                power = np.where(
                    beyond, (1 - INFLUENCE) * history[..., (step - 1) % HISTORY] + INFLUENCE * power, power
                )
                if not triggers or sample - triggers[-1][0] >= REFRACTORY:
                    for row in np.flatnonzero(beyond).tolist():
                        if left[label := "up" if np.ravel(up)[row] else "down"]:
                            left[label] -= 1
                            triggers.append((sample, label, row))
                            break
        history[..., step % HISTORY] = power
    return events, triggers
