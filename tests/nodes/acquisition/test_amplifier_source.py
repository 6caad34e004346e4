import numpy as np
import pytest

from neuroflow import NodeError, Signal, Wait
from neuroflow.node import Context
from neuroflow.nodes.acquisition.amplifier_source import AmplifierSource
from neuroflow.testing import feed


def simulate(**parameters):
    return feed(AmplifierSource(**{"speed": "max", "chunk": 2048, **parameters}))


def spectrum(data):
    """Mean power at each whole hertz, for signal at 512 Hz."""
    seconds = data[..., : data.shape[-1] // 512 * 512].reshape(-1, 512)
    return np.mean(abs(np.fft.rfft(seconds * np.hanning(512))) ** 2, axis=0)


def test_samples_and_states_depend_on_the_seed_but_not_on_chunk_speed_or_duration():
    expected = simulate(duration=20)
    for parameters in ({"chunk": 7}, {"chunk": 1000, "speed": 500}, {"chunk": 100_000}):
        outputs = simulate(duration=10, **parameters)
        np.testing.assert_array_equal(outputs["main"].data, expected["main"].data[:, :5120])
        assert outputs["events"].events == [e for e in expected["events"].events if e.time < 10] != []
    assert not np.any(simulate(duration=1, seed=1)["main"].data[0] == expected["main"].data[0, :512])


@pytest.mark.parametrize(("rate", "duration", "samples"), [(512, 1.01, 517), (100, 0.07, 7), (30000, 0.1, 3000)])
def test_duration_is_kept_to_the_sample(rate, duration, samples):
    signal = simulate(rate=rate, duration=duration, chunk=None)["main"]
    np.testing.assert_array_equal(signal.times, np.arange(samples) / rate)


def test_the_signal_is_one_over_f_with_mains():
    power = spectrum(simulate(duration=30)["main"].data[8:])
    frequencies = np.r_[4:45, 55:95, 105:145, 155:250]
    assert np.polyfit(np.log(frequencies), np.log(power[frequencies]), 1)[0] == pytest.approx(-1, abs=0.05)
    assert power[50] > 10 * power[45]


def test_states_change_gamma_power_on_the_first_shaft_at_their_true_times():
    outputs = simulate(duration=60)
    gamma = np.fft.rfft(outputs["main"].data - outputs["main"].data[-1:])
    gamma[:, : 70 * 60] = 0
    gamma = np.fft.irfft(gamma)
    first, second, times = gamma[0:8:2] - gamma[1:8:2], gamma[8::2] - gamma[9::2], outputs["main"].times
    assert {state.label for state in outputs["events"].events} == {"up", "down"}
    for state in outputs["events"].events[:-1]:
        during = (times >= state.time) & (times < state.time + state.duration)
        before = (times >= state.time - 2) & (times < state.time)
        gain = {"up": 2, "down": 0.4}[state.label]
        assert first[:, during].std() / first[:, before].std() == pytest.approx(gain, rel=0.1)
        assert second[:, during].std() / second[:, before].std() == pytest.approx(1, rel=0.1)


def test_pacing_keeps_to_a_fixed_schedule_and_events_precede_their_signal():
    node = AmplifierSource(duration=20, speed=2)
    node.context = Context()
    node.context.origin = 1000.0
    produced = list(node.produce())
    deadlines = np.array([item.until for item in produced if isinstance(item, Wait)])
    np.testing.assert_allclose(deadlines, 1000 + np.arange(1, 641) / 64, rtol=0, atol=1e-6)
    marked = [(item["events"], produced[n + 1]) for n, item in enumerate(produced) if isinstance(item, dict)]
    assert marked and all(isinstance(s, Signal) and s.time <= e.time <= s.newest for e, s in marked)


def test_it_is_live_unless_unpaced():
    assert AmplifierSource(speed=10).is_live()
    unpaced = AmplifierSource(speed="max", duration=1)
    assert not unpaced.is_live() and not any(isinstance(item, Wait) for item in unpaced.produce())


def test_channels_are_clinical_contacts_or_the_names_given():
    counted = AmplifierSource(channels=2000).declare()["main"]
    assert counted.channels[6:10] == ("A7", "A8", "B1", "B2") and "A'1" in counted.channels
    assert set(counted.types) == {"seeg"}
    named = simulate(channels=["H'1", "ECG"], duration=0.1)["main"].description
    assert (named.channels, named.types) == (("H'1", "ECG"), ("seeg", "ecg"))


def test_an_address_does_not_pass_for_a_real_amplifier():
    assert "simulated" in simulate(address="127.0.0.1:5123", duration=0.1).warnings[0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"device": "simulate"}, 'Did you mean "simulated"'),
        ({"duration": 0.0001}, "less than a sample"),
        ({"speed": 0}, "speed"),
        ({"channels": ["A1", "A1"]}, "repeat"),
        ({"chunk": 10**9}, "too long"),
    ],
)
def test_impossible_settings_are_refused(parameters, message):
    with pytest.raises(NodeError, match=message):
        AmplifierSource(**parameters)
