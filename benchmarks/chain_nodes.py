"""The source, relay and sink of the chain benchmark, as neuroflow nodes."""

import time

import numpy as np

from neuroflow import Description, Node, Signal, Source, Wait, now


class Emit(Source):
    channels: int
    samples: int
    rate: float
    chunks: int
    paced: bool

    def declare(self):
        return Description([f"c{n}" for n in range(self.channels)], self.rate)

    def is_live(self):
        return self.paced

    def produce(self):
        data = np.random.default_rng(0).normal(size=(self.channels, self.samples)).astype(np.float32)
        offsets = np.arange(self.samples) / self.rate
        period, began = self.samples / self.rate, now()
        for number in range(self.chunks):
            if self.paced:
                yield Wait(began + (number + 1) * period)
            stamp = now()
            yield Signal(data, offsets + number * period, acquired=stamp)


class Relay(Node):
    def process(self, chunk: Signal) -> Signal:
        return chunk


class Measure(Node):
    path: str

    def open(self):
        self._stamps = []

    def process(self, chunk: Signal) -> None:
        self._stamps.append((chunk.acquired, time.perf_counter()))

    def flush(self):
        np.save(self.path, self._stamps)
