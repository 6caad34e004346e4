import numpy as np
import pytest
from numpy.testing import assert_array_equal

from neuroflow import Description, Event, Gap, Inlet, NodeError, Signal
from neuroflow.nodes.signal import alignment
from neuroflow.nodes.signal.merge import Merge
from neuroflow.testing import Recording, feed

COUNT = np.arange(300.0)[None]
any_chunk = pytest.mark.parametrize("chunk", [1, 7, None])


def timed(name, times):
    return Recording(Description([name], 100), [Signal(np.arange(len(times))[None], times)])


def test_only_clashing_names_get_their_input_in_front():
    a, b = (Recording.from_array(np.eye(2), 100, names) for names in (["Cz", "Fz"], ["Status", "Cz"]))
    outputs = feed(Merge(), a, b)
    assert outputs["main"].description.channels == ("in1:Cz", "Fz", "Status", "in2:Cz")
    assert outputs["main"].description.types == ("eeg", "eeg", "stim", "eeg")
    assert not outputs.warnings


@any_chunk
def test_only_what_all_inputs_cover_comes_out_and_the_rest_is_counted(stretches, chunk):
    a, b = stretches(COUNT, 100, (0, 100), (110, 300)), stretches(-COUNT, 100, (20, 150), (151, 250))
    outputs = feed(Merge(), a, b, chunk=chunk)
    result, kept = outputs["main"], np.r_[20:100, 110:150, 151:250]
    assert_array_equal(result.data, [kept, -kept])
    assert_array_equal(result.times, kept / 100)
    assert [(gap.start, gap.count) for gap in result.gaps] == [(1.0, 10), (1.5, 1)]
    starts = [message.start if isinstance(message, Gap) else message.time for message in result.messages]
    assert starts == sorted(starts)
    assert outputs.summary == {"unmatched samples of in1": 71, "unmatched samples of in2": 10}
    assert len(outputs.warnings) == 2


@any_chunk
def test_jitter_around_half_a_sample_makes_no_slip(chunk):
    times = COUNT[0] / 100
    outputs = feed(Merge(), timed("a", times), timed("b", times + 0.005 - 0.001 * (-1) ** COUNT[0]), chunk=chunk)
    assert_array_equal(outputs["main"].data, [COUNT[0], COUNT[0]])


@any_chunk
@pytest.mark.parametrize(("rate", "gaps"), [(99, 3), (101, 0)])
def test_drifting_clocks_stay_within_a_sample_and_each_slip_shows(chunk, rate, gaps):
    outputs = feed(Merge(), timed("a", COUNT[0] / 100), timed("b", np.arange(3 * rate) / rate), chunk=chunk)
    a, b = outputs["main"].data
    assert np.abs(a / 100 - b / rate).max() < 0.01
    assert len(outputs["main"].gaps) == gaps == (np.diff(a) > 1).sum()
    assert sum(outputs.summary.values()) == 300 + 3 * rate - 2 * len(a)
    assert outputs.warnings


def test_an_input_that_has_ended_does_not_make_the_others_pile_up(monkeypatch):
    monkeypatch.setattr(alignment, "MAX_HELD", 50)
    aligner = alignment.Aligner([1, 1], 100)
    for start in range(0, 300, 10):
        aligner.append(0, COUNT[:, start : start + 10], COUNT[0, start : start + 10] / 100)
    assert (len(aligner.queues[0]), aligner.unmatched) == (60, [240, 0])


def test_a_successor_takes_over_the_waiting_samples():
    first, second, stream = Merge(), Merge(), Description(["Cz"], 100)
    first.inlets = second.inlets = a, b = [Inlet("input", name, "signal", description=stream) for name in "ab"]
    first.describe(stream)
    second.describe(stream)
    assert not list(first.process(Signal(COUNT, COUNT[0] / 100), a))
    second.load_state(first.save_state())
    (chunk,) = second.process(Signal(-COUNT, COUNT[0] / 100), b)
    assert_array_equal(chunk.data, [COUNT[0], -COUNT[0]])


def test_events_come_out_by_time_and_ties_in_the_order_of_the_inputs():
    a = Recording.from_events([Event(1, "a"), Event(3, "c")])
    b = Recording.from_events([Event(2, "b"), Event(3, "d")])
    assert [event.label for event in feed(Merge(), a, b)["main"].events] == ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Recording.from_array(COUNT, 200), "Put a resample node"),
        (Recording.from_events([]), "carries events"),
    ],
)
def test_unlike_inputs_are_refused(other, message):
    with pytest.raises(NodeError, match=message):
        feed(Merge(), Recording.from_array(COUNT, 100), other)
