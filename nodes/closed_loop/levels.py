"""The thresholds of Baratin et al. (2023): a running median, and a MAD on each side of it.

The reference values are kept in order, so that a step costs a few bisections and no sort. With so little
work left, plain Python floats are quicker than calls into NumPy.
"""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Iterable


def sorted_median(values: list[float], start: int, stop: int) -> float:
    """The median of the ascending `values[start:stop]`."""
    return (values[(start + stop - 1) >> 1] + values[(start + stop) >> 1]) / 2


def sorted_mad(values: list[float], start: int, stop: int) -> float:
    """The median absolute deviation of the ascending `values[start:stop]`, unscaled; 0 if there are none."""
    count = stop - start
    if count < 2:
        return 0.0
    centre = sorted_median(values, start, stop)
    # The half of the values that is nearest to the centre lies side by side: find where it begins.
    half = (count + 1) >> 1
    first, bound = start, stop - half
    while first < bound:
        middle = (first + bound) >> 1
        if centre - values[middle] > values[middle + half] - centre:
            first = middle + 1
        else:
            bound = middle
    farthest_inside = max(centre - values[first], values[first + half - 1] - centre)
    if count & 1:
        return farthest_inside
    if first == start:
        nearest_outside = values[first + half] - centre
    elif first + half == stop:
        nearest_outside = centre - values[first - 1]
    else:
        nearest_outside = min(centre - values[first - 1], values[first + half] - centre)
    return (farthest_inside + nearest_outside) / 2


class History:
    """One channel's last `size` reference values."""

    __slots__ = ("ascending", "ready", "recent", "size")

    def __init__(self, size: int, values: Iterable[float] = (), ready: bool = False) -> None:
        self.size = size
        self.recent = deque(deque(values, maxlen=size))
        self.ascending = sorted(self.recent)
        self.ready = ready or len(self.recent) == size
        """Whether it has been full once. A history that was lengthened since stays ready while it grows."""

    def add(self, value: float) -> None:
        """Take in a finite value, in place of the oldest once there are enough."""
        recent, ascending = self.recent, self.ascending
        recent.append(value)
        if len(recent) > self.size:
            del ascending[bisect_left(ascending, recent.popleft())]
        elif len(recent) == self.size:
            self.ready = True
        insort(ascending, value)

    def statistics(self) -> tuple[float, float, float]:
        """The median, the MAD of the values strictly below it, and the MAD of those strictly above."""
        values = self.ascending
        count = len(values)
        median = sorted_median(values, 0, count)
        below = sorted_mad(values, 0, bisect_left(values, median))
        return median, below, sorted_mad(values, bisect_right(values, median), count)
