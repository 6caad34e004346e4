"""The cleaner on real recordings, by the measures that docs/ica.md defines."""

import mne
import numpy as np
import pytest
from scipy.signal import find_peaks, welch

import neuroflow

RATE = 128


def band(data, low, high):
    return mne.filter.filter_data(data, RATE, low, high, verbose="error")


def clean(raw, **parameters):
    return neuroflow.apply({"type": "ica_cleaner", **parameters}, raw)


def mean_correlation(before, after):
    return np.mean([np.corrcoef(one, other)[0, 1] for one, other in zip(before, after, strict=True)])


def quality(raw, cleaned):
    """Blink, alpha and r."""
    eeg = [name for name in raw.ch_names if "EOG" not in name]
    rows = {name.strip(".").lower(): row for row, name in enumerate(eeg)}
    before, after = (band(one.get_data(eeg) * 1e6, 1, None) for one in (raw, cleaned))
    blinks = find_peaks(band(before[rows["fpz"]], 1, 10), height=100, distance=RATE // 2)[0]
    lags = np.arange(-RATE // 2, RATE // 8)
    around = blinks[(blinks >= RATE) & (blinks < raw.n_times - RATE), None] + lags

    def peak(data):
        average = data[rows["fpz"], around].mean(axis=0)
        return np.abs(average - average[lags <= -0.3 * RATE].mean())[np.abs(lags) <= 0.1 * RATE].max()

    def alpha(data):
        frequencies, power = welch(data[[rows["o1"], rows["oz"], rows["o2"]]], RATE, nperseg=2 * RATE)
        return power[:, (frequencies >= 8) & (frequencies <= 12)].sum()

    kept = alpha(after) / alpha(before)
    before, after = band(before, 1, 40), band(after, 1, 40)
    far = np.abs(np.arange(raw.n_times)[:, None] - blinks).min(axis=1) > RATE / 2
    return np.array([1 - peak(after) / peak(before), kept, mean_correlation(before[:, far], after[:, far])])


@pytest.fixture(scope="module")
def tutorial(shared):
    return mne.io.read_raw_eeglab(shared / "data/eeg/eeglab_data.set", preload=True, verbose="error")


def test_a_fit_on_all_of_the_tutorial_set_removes_blinks_and_keeps_the_rest(tutorial):
    assert (quality(tutorial, clean(tutorial, calibration="all")) >= [0.95, 0.98, 0.97]).all()


def test_a_fit_on_its_first_minute_removes_nine_tenths_of_all_its_blinks(tutorial):
    assert (quality(tutorial, clean(tutorial)) >= [0.90, 0.98, 0.97]).all()


def test_frontal_electrodes_serve_on_64_channels_without_eog(shared):
    raw = mne.io.read_raw_edf(shared / "data/eeg/motor_64ch_blinks.edf", preload=True, verbose="error")
    assert (quality(raw, clean(raw, calibration="all")) >= [0.94, 0.87, 0.84]).all()


@pytest.mark.parametrize("dropped", [[], ["EOG1", "EOG2"]])
def test_little_is_removed_once_the_blinks_are_cut_out(tutorial, dropped):
    data = band(tutorial.get_data(), 1, None)
    blinks = find_peaks(np.abs(band(data[0], 1, 10)), height=60e-6)[0]
    far = np.abs(np.arange(tutorial.n_times)[:, None] - blinks).min(axis=1) > RATE
    raw = mne.io.RawArray(data[:, far], tutorial.info, verbose="error").drop_channels(dropped)
    eeg = [name for name in raw.ch_names if "EOG" not in name]
    assert mean_correlation(raw.get_data(eeg), clean(raw).get_data(eeg)) > 0.98
