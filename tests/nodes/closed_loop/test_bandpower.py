import numpy as np
import pytest

from neuroflow import Gap, NodeError, Signal
from neuroflow.nodes.closed_loop.bandpower import Bandpower
from neuroflow.testing import Recording, feed


def noise(channels, samples):
    return np.random.default_rng(0).normal(0, 10, (channels, samples))


def power_of(data, rate=512, chunk=None, **parameters):
    return feed(Bandpower(**parameters), Recording.from_array(data, rate), chunk=chunk)


def by_the_formula(x, rate, length, hop, averaged):
    k = np.arange(length)
    taper = (1 - np.cos(2 * np.pi * k / (length - 1))) / 2
    bins = [f for f in range(length // 2 + 1) if 70 * length <= f * rate <= 150 * length]
    transform = np.exp(-2j * np.pi * np.outer(bins, k) / length)
    ends = np.arange(length - 1, len(x), hop)
    raw = [2 / length * np.sum(abs(transform @ (x[end - length + 1 : end + 1] * taper)) ** 2) for end in ends]
    return np.convolve(raw, np.ones(averaged) / averaged, "valid"), ends[averaged - 1 :] / rate


@pytest.mark.parametrize(
    ("rate", "parameters", "length", "hop", "averaged"),
    [
        (512, {}, 512, 16, 16),
        (2000, {}, 2000, 62, 16),
        (300, {"window": 0.25, "smooth": 0}, 75, 9, 1),
        (512, {"window": 0.125, "step": 0.25}, 64, 128, 2),
    ],
)
def test_power_follows_the_formula(rate, parameters, length, hop, averaged):
    data = noise(2, 3 * rate)
    power = power_of(data, rate, chunk=50, **parameters)["main"]
    expected, times = by_the_formula(data[1], rate, length, hop, averaged)
    np.testing.assert_allclose(power.data[1], expected, rtol=1e-9)
    np.testing.assert_array_equal(power.times, times)
    assert (power.description.rate, power.description.source_rate) == (rate / hop, rate)
    assert power.description.units == ("µV²", "µV²")


@pytest.mark.parametrize("channels", [1, 5])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_power_is_bit_identical_for_any_chunk_size(channels, dtype):
    data = noise(channels, 2500).astype(dtype)
    data[0, 900:930] = 7
    whole = power_of(data)["main"].data
    assert np.isnan(whole).any() and np.isfinite(whole).any()
    for chunk in (1, 7, 16, 1000):
        np.testing.assert_array_equal(power_of(data, chunk=chunk)["main"].data, whole)


@pytest.mark.parametrize("exclude", [[100], [[97, 103]]])
def test_exclude_removes_a_mains_harmonic_and_keeps_the_rest(exclude):
    times = np.arange(1024) / 512
    lines = np.sin(2 * np.pi * np.outer([100.1, 120], times))
    kept = power_of(lines, exclude=exclude)["main"].data / power_of(lines)["main"].data
    assert kept[0].max() < 1e-3
    assert kept[1].min() > 0.999


def test_window_lag_is_when_half_of_a_rise_shows():
    times = np.arange(3072) / 512
    node = Bandpower()
    data = np.where(times < 3, 0.001, 1) * np.sin(2 * np.pi * 100 * times)
    power = feed(node, Recording.from_array(data, 512))["main"]
    half_way = np.interp(0.5, power.data[0] / power.data[0, -1], power.times)
    assert node.window_lag() == pytest.approx(half_way - 3, abs=0.005)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 3000.1])
def test_a_faulty_stretch_is_nan_on_its_own_channel_only(value):
    clean = noise(2, 4096)
    data = clean.copy()
    data[0, 1536:2048] = value
    outputs, expected = power_of(data, chunk=16), power_of(clean)["main"].data
    power, times = outputs["main"].data, outputs["main"].times
    assert np.isnan(power[0, (times > 3.03) & (times < 5.4)]).all()
    untouched = (times < 3) | (times > 5.5)
    np.testing.assert_array_equal(power[:, untouched], expected[:, untouched])
    np.testing.assert_array_equal(power[1], expected[1])
    assert len(outputs.warnings) == 1 and '"ch1"' in outputs.warnings[0]


@pytest.mark.parametrize("chunk", [1, 5, None])
@pytest.mark.parametrize(("equal", "flat"), [(15, False), (16, True)])
def test_a_stretch_is_flat_from_a_thirty_second_of_the_window(chunk, equal, flat):
    data = noise(2, 900)
    data[0, -equal:], data[1, :equal] = 3, 3
    assert np.isnan(power_of(data, chunk=chunk)["main"].data[1, 0]) == flat


def test_the_rounding_that_a_filter_leaves_of_a_constant_is_flat():
    assert np.isnan(power_of(noise(1, 1024) * 1e-13)["main"].data).all()


def test_no_window_spans_a_gap():
    data, times = noise(1, 3000), np.arange(3000) / 512
    messages = [
        Signal(data[:, :1000], times[:1000]),
        Gap(times[1000], times[1100], 100, "test"),
        Signal(data[:, 1100:], times[1100:]),
    ]
    outputs = feed(Bandpower(), Recording(Recording.from_array(data, 512).description, messages))
    apart = [power_of(part)["main"].data for part in (data[:, :1000], data[:, 1100:])]
    np.testing.assert_array_equal(outputs["main"].data, np.hstack(apart))
    assert "gap" in outputs.warnings[0]


@pytest.mark.parametrize(
    ("rate", "parameters", "message"),
    [
        (128, {}, r'^band \[70, 150\] Hz goes past 64 Hz, half the 128 Hz rate of "in1"\.$'),
        (512, {"band": [150, 70]}, "from low to high"),
        (512, {"band": [9, 15], "window": 0.125}, "8 Hz apart"),
        (512, {"exclude": [[60, 160]]}, "leaves nothing"),
        (512, {"step": 0.0001}, "less than a sample"),
        (512, {"window": 0.002}, "fewer than 4 samples"),
        (512, {"window": 1000}, "Give it in seconds"),
    ],
)
def test_impossible_settings_are_refused(rate, parameters, message):
    with pytest.raises(NodeError, match=message):
        power_of(noise(1, 10), rate, **parameters)
