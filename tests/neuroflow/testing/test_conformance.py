"""The suite for node authors must catch the faults it names."""

import numpy as np
import pytest

from neuroflow import Event, Events, Node, NodeError, Signal
from neuroflow.testing import Recording, check_node, feed

NOISE = Recording.from_array(np.random.default_rng(0).normal(size=(2, 400)), 100)


class Gain(Node):
    factor: float = 1.0

    def process(self, chunk: Signal) -> Signal:
        return chunk.with_data(chunk.data * self.factor)


class CentresEachChunk(Node):
    def process(self, chunk: Signal) -> Signal:
        return chunk.with_data(chunk.data - chunk.data.mean())


class BridgesGaps(Node):
    _sum = 0.0

    def process(self, chunk: Signal) -> Signal:
        sums = self._sum + np.cumsum(chunk.data, axis=1)
        self._sum = sums[:, -1:]
        return chunk.with_data(sums)


class Unseeded(Node):
    def process(self, chunk: Signal) -> Signal:
        return chunk.with_data(np.random.default_rng().normal(size=chunk.data.shape))


class OneEventAChunk(Node):
    def process(self, chunk: Signal) -> Events:
        return Events([Event(chunk.time, "chunk")])


def test_a_sound_node_passes():
    check_node(Gain(factor=2), NOISE)
    assert np.array_equal(feed(Gain(factor=2), NOISE, chunk=7)["main"].data, 2 * NOISE.data)


@pytest.mark.parametrize(
    ("node", "words"),
    [
        (CentresEachChunk, "chunks of 1"),
        (OneEventAChunk, "chunks of 1"),
        (BridgesGaps, "before a gap"),
        (Unseeded, "a second run"),
    ],
)
def test_a_faulty_node_is_caught(node, words):
    with pytest.raises(AssertionError, match=words):
        check_node(node(), NOISE)


@pytest.mark.parametrize(
    ("process", "error", "words"),
    [
        (lambda self, chunk: chunk.data.fill(0), ValueError, "read-only"),
        (lambda self, chunk: chunk.data, NodeError, "Try chunk.with_data"),
        (lambda self, chunk: chunk.with_data(chunk.data[:1]), NodeError, "Return the new channels"),
        (lambda self, chunk: [chunk, chunk], NodeError, "went back in time"),
        (lambda self, chunk: {"mian": chunk}, NodeError, 'Did you mean "main"'),
        (lambda self, chunk: Events([Event(0, "x")]), NodeError, "Annotate what process returns"),
    ],
)
def test_an_authors_slip_is_explained(process, error, words):
    with pytest.raises(error, match=words):
        feed(type("Slip", (Node,), {"process": process})(), NOISE)
