import numpy as np
import pytest

from neuroflow import Gap, Inlet, Signal
from neuroflow.testing import Recording


@pytest.fixture
def noise():
    """Make seeded white noise of channels × samples."""
    return lambda *shape: np.random.default_rng(0).normal(0, 20, shape)


@pytest.fixture
def stretches():
    """Make a recording of the given (start, stop) samples of an array, with gaps between them."""

    def make(data, rate, *spans, channels=None):
        recording, end = Recording(Recording.from_array(data, rate, channels).description), None
        for start, stop in spans:
            if end is not None:
                recording.messages.append(Gap(end / rate, start / rate, start - end, "test"))
            recording.messages.append(Signal(data[:, start:stop], np.arange(start, stop) / rate, start))
            end = stop
        return recording

    return make


@pytest.fixture
def handed_over():
    """Run a signal through one node up to a sample, and through its successor from there."""

    def run(first, second, recording, cut):
        for node in (first, second):
            node.inlets = [Inlet("input", "amp", "signal", description=recording.description)]
            node.describe(recording.description)
        data, times = recording.data, recording.times
        chunks = [first.process(Signal(data[:, :cut], times[:cut]))]
        second.load_state(first.save_state())
        if cut < len(times):
            chunks.append(second.process(Signal(data[:, cut:], times[cut:])))
        return Recording(recording.description, [chunk for chunk in [*chunks, second.flush()] if chunk])

    return run
