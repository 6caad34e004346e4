"""An amplifier that needs no hardware."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from neuroflow import Description, Event, Events, Signal, Wait, now
from neuroflow.channels import type_from_name
from neuroflow.streams import FloatArray

from .simulated_signal import STATE_GAINS, contact_names, signal_blocks, states


class SimulatedDevice:
    """Play synthetic signal at `speed` times real time, or unpaced if that is None."""

    def __init__(
        self, channels: Sequence[str] | int, rate: float, chunk: int | None, speed: float | None, seed: int
    ) -> None:
        names = contact_names(channels) if isinstance(channels, int) else channels
        types = ["seeg" if kind == "eeg" else kind for kind in map(type_from_name, names)]
        self.description = Description(names, rate, types)
        self.labels = tuple(STATE_GAINS)
        self.live = speed is not None
        self._chunk = chunk or max(1, round(rate / 32))
        self._speed, self._seed = speed, seed

    def read(self, samples: int | None) -> Iterator[Signal | Events | Wait]:
        rate = self.description.rate
        coming = states(rate, self._seed)
        state = next(coming, None)
        began = now()
        for start, data in zip(count(0, self._chunk), self._chunks(samples)):
            stop = start + data.shape[1]
            # Made ahead of the wait, so that making it adds nothing to the latency.
            chunk = Signal(data, np.arange(start, stop) / rate, start, clock=start / rate)
            if self._speed is not None:
                yield Wait(began + stop / rate / self._speed)
            while state is not None and state.start < stop:
                yield Events([Event(state.start / rate, state.label, (state.stop - state.start) / rate)])
                state = next(coming)
            yield chunk

    def _chunks(self, samples: int | None) -> Iterator[FloatArray]:
        blocks = signal_blocks(len(self.description.channels), self.description.rate, self._seed)
        held = next(blocks)
        for start in count(0, self._chunk) if samples is None else range(0, samples, self._chunk):
            size = self._chunk if samples is None else min(self._chunk, samples - start)
            if held.shape[1] < size:
                parts, have = [held], held.shape[1]
                while have < size:
                    parts.append(next(blocks))
                    have += parts[-1].shape[1]
                held = np.concatenate(parts, axis=1)
            yield held[:, :size]
            held = held[:, size:]
