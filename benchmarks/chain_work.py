"""The work that every contender's chain is given, and the one way in which their sinks measure it."""

import json
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Work(NamedTuple):
    channels: int = 128
    samples: int = 16
    rate: int = 512
    chunks: int = 160
    paced: bool = True
    fused: bool = False
    relays: int = 3
    settle: float = 0.5
    """Seconds that a source without a handshake waits for its readers."""

    @property
    def period(self):
        return self.samples / self.rate


WORK = Work(*json.loads(os.environ.get("CHAIN_WORK", "[]")))


def noise():
    return np.random.default_rng(0).normal(size=(WORK.channels, WORK.samples)).astype(np.float32)


class Stamps:
    """When each chunk was sent and when it arrived. Files in the working folder tell the benchmark."""

    def __init__(self):
        self.rows = []

    def add(self, sent):
        self.rows.append((sent, time.perf_counter()))
        if len(self.rows) == 1:
            Path("flowing").touch()

    def save(self):
        np.save("partial.npy", self.rows)
        os.replace("partial.npy", "stamps.npy")
