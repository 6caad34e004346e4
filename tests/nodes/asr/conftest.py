import numpy as np
import pytest


@pytest.fixture(scope="session")
def eeg():
    """Returns clean mixed noise at 100 Hz, and the same with a burst in one direction over each span of seconds."""

    def make(channels=8, seconds=45, bursts=((35, 36),), rate=100, seed=0):
        random = np.random.default_rng(seed)
        mixing = np.linalg.qr(random.normal(size=(channels, channels)))[0] * np.geomspace(20, 4, channels)
        clean = mixing @ random.normal(size=(channels, round(seconds * rate)))
        dirty = clean.copy()
        for start, stop in bursts:
            span = dirty[:, round(start * rate) : round(stop * rate)]
            span += np.outer(1 + random.random(channels), random.normal(0, 400, span.shape[1]))
        return clean, dirty

    return make
