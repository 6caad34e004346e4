"""Finding the stretches in which a channel stands still, as a lost or saturated contact does."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroflow.streams import FloatArray

_ROUNDING_MICROVOLTS = 1e-9
"""Above what a filter's rounding leaves of a constant, and far below any amplifier's resolution."""


class FlatMarker:
    """Mark each sample that ends a run of `length` equal samples, wherever the chunks are cut."""

    def __init__(self, units: Sequence[str], length: int) -> None:
        self._length = length
        self._tolerance = np.array([[_ROUNDING_MICROVOLTS if unit == "µV" else 0.0] for unit in units])
        self._last: FloatArray = np.full((len(units), 1), np.nan)
        self._repeats = np.zeros(len(units), np.int64)

    def mark(self, data: FloatArray) -> NDArray[np.bool_] | None:
        """The marks for the next channels × samples, or None if there are none."""
        joined = np.concatenate([self._last, data], axis=1)
        still = np.abs(joined[:, 1:] - joined[:, :-1]) <= self._tolerance
        self._last = joined[:, -1:]
        if not still.any():
            self._repeats.fill(0)
            return None
        columns = np.arange(data.shape[1])
        last_change = np.maximum.accumulate(np.where(still, -1 - self._repeats[:, None], columns), axis=1)
        repeats = columns - last_change
        self._repeats = repeats[:, -1].copy()
        flat = repeats >= self._length - 1
        return flat if flat.any() else None

    def save(self) -> dict[str, Any]:
        """The runs in progress, for `load`."""
        return {"last": self._last[:, 0].tolist(), "repeats": self._repeats.tolist()}

    def load(self, state: Mapping[str, Any]) -> None:
        """Carry on the runs of a marker for the same channels."""
        self._last = np.array(state["last"], np.float64)[:, None]
        self._repeats = np.array(state["repeats"], np.int64)
