"""Power, detector and trigger together."""

import edfio
import numpy as np
import pytest

from neuroflow import Events, Gap, Signal
from neuroflow.nodes.acquisition.amplifier_source import AmplifierSource
from neuroflow.nodes.closed_loop.bandpower import Bandpower
from neuroflow.nodes.closed_loop.mad_detector import MANY_CHANNELS, MadDetector
from neuroflow.nodes.closed_loop.stimulus_trigger import StimulusTrigger
from neuroflow.testing import Recording, feed


def detect(signal, **power_parameters):
    return feed(MadDetector(history=5, alpha=12), feed(Bandpower(**power_parameters), signal)["main"])


def noise_with_burst(seconds=30, burst=28):
    data = np.random.default_rng(2).normal(0, 10, seconds * 512)
    data[burst * 512 : (burst + 1) * 512] *= 3
    return data


def split(recording, time):
    (chunk,) = recording.messages
    cut = np.searchsorted(recording.times, time)
    parts = [slice(cut), slice(cut, None)]
    if isinstance(chunk, Events):
        return [Recording(recording.description, [Events(chunk.events[part])]) for part in parts]
    return [Recording(recording.description, [Signal(chunk.data[:, p], chunk.times[p])]) for p in parts]


def succeeding(earlier, successor):
    """Make `successor` take over from `earlier` when the engine would: right after `describe`."""
    describe = successor.describe

    def describe_and_load(stream):
        descriptions = describe(stream)
        successor.load_state(earlier.save_state())
        return descriptions

    successor.describe = describe_and_load
    return successor


def test_the_real_recording_gives_the_reference_power_thresholds_and_triggers(shared):
    expected = np.load(shared / "reference/closed_loop/csc9_csc12.npz")
    edf = edfio.read_edf(shared / "data/ieeg/depth_sleep_3ch_90s.edf")
    pair = Recording.from_array(edf.get_signal("CSC9").data - edf.get_signal("CSC12").data, 1000)
    power = feed(Bandpower(), pair, chunk=1000)["main"]
    levels = feed(MadDetector(), power)
    triggers = feed(StimulusTrigger(), levels["main"])["main"]
    with expected:
        np.testing.assert_allclose(power.data[0], expected["power"], rtol=1e-5)
        np.testing.assert_array_equal(power.times, expected["last_sample"] / 1000)
        np.testing.assert_allclose(levels["thresholds"].data[1:], [expected["lower"], expected["upper"]], 1e-5)
        np.testing.assert_array_equal(levels["main"].times, power.times[expected["level"] != 0])
        np.testing.assert_array_equal(triggers.times, expected["trigger_sample"] / 1000)
        assert [{"up": 1, "down": -1}[e.label] for e in triggers.events] == expected["trigger_level"].tolist()


@pytest.mark.parametrize("seed", [0, 1])
def test_the_papers_detector_finds_every_simulated_state(seed):
    amp = feed(AmplifierSource(duration=120, speed="max", chunk=4096, seed=seed))
    pair = Recording.from_array(amp["main"].data[1] - amp["main"].data[0], 512)
    events = feed(MadDetector(), feed(Bandpower(), pair)["main"])["main"].events
    states = [state for state in amp["events"].events if 22 < state.time < 115]
    assert len(states) >= 8
    for state in states:
        # Most of the state is marked, which chance would not do.
        during = [e.label for e in events if 0 <= e.time - state.time - 0.75 < state.duration]
        assert during.count(state.label) > 0.6 * 32 * state.duration


@pytest.mark.parametrize("value", [np.nan, 0.0, 3000.1])
@pytest.mark.parametrize(("start", "stop"), [(0, 12), (10.01, 22), (10.02, 10.5)])
def test_a_faulty_stretch_gives_no_event_and_detection_recovers(value, start, stop):
    data = noise_with_burst()
    data[round(start * 512) : round(stop * 512)] = value
    outputs = detect(Recording.from_array(data, 512))
    times = outputs["main"].times
    assert not np.any((times >= start) & (times < stop + 3))
    assert np.sum(times > 28) > 20 and outputs.warnings


def test_a_burst_soon_after_a_gap_is_found_with_the_history_from_before():
    whole = Recording.from_array(noise_with_burst(), 512)
    messages = [*split(whole, 10)[0].messages, Gap(10, 26, 16 * 512, "test"), *split(whole, 26)[1].messages]
    outputs = detect(Recording(whole.description, messages))
    times = outputs["main"].times
    assert not np.any((times >= 10) & (times < 28))
    assert np.sum(times > 28) > 20 and "gap" in outputs.warnings[0]


@pytest.mark.parametrize(("make", "port"), [(Bandpower, "main"), (lambda: MadDetector(history=5), "thresholds")])
def test_a_successor_carries_on_exactly(make, port):
    whole = Recording.from_array(noise_with_burst(8, 7), 512)
    before, after = split(whole, 6.01)
    first = make()
    parts = [feed(first, before)[port].data, feed(succeeding(first, make()), after)[port].data]
    np.testing.assert_array_equal(np.hstack(parts), feed(make(), whole)[port].data)


@pytest.mark.parametrize("history", [1, 2, 3])
def test_a_successor_on_many_channels_carries_on_as_one_on_few(history):
    data, found = np.random.default_rng(0).lognormal(size=(MANY_CHANNELS, 160)), []
    for rows in (data, data[:2]):
        before, after = split(Recording.from_array(rows, 32), 2.5)
        first = MadDetector(history=2)
        feed(first, before)
        found.append(feed(succeeding(first, MadDetector(history=history)), after)["thresholds"].data[:6])
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("change", [{"alpha": 5}, {"history": 3}, {"history": 60}])
def test_new_settings_do_not_blind_the_detector(change):
    before, after = split(Recording.from_array(np.random.default_rng(0).lognormal(size=800), 32), 22)
    first = MadDetector()
    feed(first, before)
    outputs = feed(succeeding(first, MadDetector(**change)), after)
    assert np.isfinite(outputs["thresholds"].data).all() and outputs["main"].events


def test_refractory_time_quotas_and_shams_survive_a_handover():
    def make():
        return StimulusTrigger(sham=0.5, quota={"up": 3, "down": 2, "sham": 4})

    power = Recording.from_array(np.random.default_rng(0).lognormal(size=3200), 32)
    events = feed(MadDetector(history=2), power)["main"]
    expected = feed(make(), events, clock=power)
    assert expected.summary["triggers"] == 9
    for time in range(5, 70, 8):
        first = make()
        (events_before, events_after), (before, after) = split(events, time), split(power, time)
        triggers = feed(first, events_before, clock=before)["main"].events
        triggers += feed(succeeding(first, make()), events_after, clock=after)["main"].events
        assert triggers == expected["main"].events
