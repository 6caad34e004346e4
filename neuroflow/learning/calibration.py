"""The data that a node fits on, kept on disk once it is large, so that a whole night takes no more memory."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..streams import Description, Epochs, Event, FloatArray, Signal

_IN_MEMORY = 32 * 2**20


class Calibration:
    """Samples or trials, numbered from 0 and read back as float64. How they were chunked leaves no trace."""

    def __init__(self, description: Description, folder: Path | None = None) -> None:
        self.description = description
        self.events: list[Event] = []
        """Each trial's event."""
        self._count = 0
        self._breaks = [0]
        self._shape = (len(description.channels), *[description.epoch_samples] * (description.kind == "epochs"))
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115

    def __len__(self) -> int:
        return self._count

    def read(self, start: int = 0, stop: int | None = None) -> FloatArray:
        """Channels × samples, or trials × channels × samples, in an array of the caller's own."""
        start, stop, _ = slice(start, stop).indices(self._count)
        data = np.empty((max(0, stop - start), *self._shape))
        self._file.seek(start * 8 * int(np.prod(self._shape)))
        if data.size:
            self._file.readinto(data.data.cast("B"))
        return data if self.description.kind == "epochs" else np.ascontiguousarray(data.T)

    def stretches(self) -> list[tuple[int, int]]:
        """The start and stop of each part between gaps."""
        return [(start, stop) for start, stop in pairwise([*self._breaks, self._count]) if stop > start]

    def excerpts(self, most: int, length: int) -> Iterator[FloatArray]:
        """Unbroken pieces that together have at most `most` samples, for a fit that needs them in memory.

        If all fits, they are the stretches. Else they have up to `length` samples and are evenly spread.
        """
        spans = self.stretches()
        if self._count > most:
            length = min(length, most)
            spans = [(at, min(at + length, stop)) for start, stop in spans for at in range(start, stop, length)]
            chosen = np.linspace(0, len(spans) - 1, min(len(spans), most // length)).round().astype(int)
            spans = [spans[number] for number in chosen]
        return (self.read(*span) for span in spans)

    def append(self, chunk: Signal | Epochs) -> None:
        self._file.seek(0, 2)
        self._file.write(np.asarray(chunk.data.T if isinstance(chunk, Signal) else chunk.data, float).tobytes())
        self._count += len(chunk)
        if isinstance(chunk, Epochs):
            self.events += chunk.events

    def interrupt(self) -> None:
        """Note a gap."""
        self._breaks.append(self._count)

    def close(self) -> None:
        self._file.close()
