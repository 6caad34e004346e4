"""The chain's source, relay and sink as neuroflow nodes."""

import numpy as np
from chain_work import WORK, Stamps, noise

from neuroflow import Description, Node, Signal, Source, Wait, now


class Emit(Source):
    def declare(self):
        return Description([f"c{n}" for n in range(WORK.channels)], WORK.rate)

    def is_live(self):
        return WORK.paced

    def produce(self):
        # As for the others, the samples lie ready, and whatever wraps them comes after the stamp.
        data, offsets = noise(), np.arange(WORK.samples) / WORK.rate
        data.setflags(write=False)
        paced, period, began = WORK.paced, WORK.period, now()
        for number in range(WORK.chunks):
            times = offsets + number * period
            if paced:
                yield Wait(began + (number + 1) * period)
            stamp = now()
            yield Signal(data, times, acquired=stamp)


class Noise(Emit):
    """For the soak: fresh noise on the two channels that are watched, so that the detector has work to do."""

    def produce(self):
        data, random = noise(), np.random.default_rng(0)
        for chunk in super().produce():
            data[:2] = random.normal(size=(2, WORK.samples))
            yield chunk.with_data(data)


class Relay(Node):
    def process(self, chunk: Signal) -> Signal:
        return chunk


class Measure(Node):
    def open(self):
        self._stamps = Stamps()

    def process(self, chunk: Signal) -> None:
        self._stamps.add(chunk.acquired)

    def flush(self):
        self._stamps.save()
