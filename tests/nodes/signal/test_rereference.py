import mne
import numpy as np
import pytest

from neuroflow import NodeError
from neuroflow.nodes.signal.rereference import Rereference
from neuroflow.testing import Recording, feed

NAMES = ["Fz", "EOG", "Cz", "M1", "M2", "Status"]


@pytest.mark.parametrize("reference", ["average", "Cz", ["M1", "M2"]])
def test_the_result_is_that_of_mne(noise, reference):
    data = noise(6, 50)
    info = mne.create_info(NAMES, 100, ["eeg", "eog", "eeg", "eeg", "eeg", "stim"])
    raw = mne.io.RawArray(data.copy(), info, verbose="error")
    raw.set_eeg_reference(["Cz"] if reference == "Cz" else reference, verbose="error")
    result = feed(Rereference(reference=reference), Recording.from_array(data, 100, NAMES))["main"]
    np.testing.assert_allclose(result.data, raw.get_data(), atol=1e-12)


def test_a_broken_channel_is_warned_of_until_it_is_excluded(noise):
    data = noise(6, 50)
    data[0] = np.nan
    recording = Recording.from_array(data, 100, NAMES)
    assert "exclude it" in feed(Rereference(), recording).warnings[0]
    outputs = feed(Rereference(exclude="Fz"), recording)
    assert not outputs.warnings
    np.testing.assert_allclose(outputs["main"].data[2:5], data[2:5] - data[2:5].mean(axis=0))


@pytest.mark.parametrize(("names", "message"), [(["ECG"], "no EEG channel"), (["Cz"], "its own reference")])
def test_a_useless_reference_is_refused(names, message):
    with pytest.raises(NodeError, match=message):
        feed(Rereference(), Recording.from_array([[1.0]], 100, names))
