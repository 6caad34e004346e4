import json
import struct
import tracemalloc
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuroflow import NodeError
from neuroflow.formats import open_reader
from neuroflow.nodes.acquisition.file_source import FileSource
from neuroflow.testing import feed

trc = SimpleNamespace(**run_path(Path(__file__).parents[2] / "trc_files.py"))
COUNTS = np.random.default_rng(0).integers(0, 256, (2, 300))
WHOLE = trc.header(triggers=[(20, 7)]) + trc.samples(COUNTS)


def read(folder, content, **parameters):
    (folder / "a.TRC").write_bytes(content)
    return feed(FileSource(path=folder / "a.TRC", **parameters))


def by_neo(path):
    from neo.rawio import MicromedRawIO

    reader = MicromedRawIO(str(path))
    reader.parse_header()
    raw = np.vstack([reader.get_analogsignal_chunk(seg_index=n) for n in range(reader.segment_count(0))])
    return reader, reader.rescale_signal_raw_to_float(raw, "float64").T


def test_a_real_file_agrees_with_neo_and_the_expected_values(shared):
    path = shared / "data/formats/micromed.trc"
    expected = json.loads(path.with_name("expected.json").read_text("utf-8"))[path.name]
    outputs = feed(FileSource(path=path))
    signal, (neo, data) = outputs["main"], by_neo(path)
    assert list(signal.description.channels) == expected["channel_names"]
    assert signal.description.types[-4:] == ("eeg", "eog", "eog", "stim")
    assert (signal.description.rate, len(signal.times)) == (expected["rates_hz"][0], expected["n_samples"][0])
    np.testing.assert_allclose(signal.data[0, :3], expected["first_values_uv"], atol=1e-5)
    np.testing.assert_array_equal(signal.data, data)
    samples, _, labels = neo.get_event_timestamps(event_channel_index=0)
    assert [(e.time * 512, e.label) for e in outputs["events"].events] == list(zip(samples, labels, strict=True))
    assert len(samples) == expected["n_events"]


@pytest.mark.parametrize("width", [1, 2, 4])
def test_every_width_unit_and_a_high_electrode_number_agree_with_neo(tmp_path, width):
    header = trc.header(width=width, units=[1, -1], base=600, multiplier=2)
    signal = read(tmp_path, header + trc.samples(COUNTS, width))["main"]
    np.testing.assert_allclose(signal.data, by_neo(tmp_path / "a.TRC")[1] * [[1e3], [1e-3]], rtol=1e-12)
    assert (signal.description.channels, signal.description.rate) == (("A1", "A2"), 1024)


def test_segments_are_pauses_and_events_keep_to_their_samples(tmp_path):
    header = trc.header(cuts=[(1000, 0), (1612, 100)], triggers=[(5, 1), (5, 2), (150, 3)], notes=[(200, b"r\xe9veil")])
    outputs = read(tmp_path, header + trc.samples(COUNTS))
    np.testing.assert_array_equal(outputs["main"].times * 512, np.r_[0:100, 612:812])
    assert [(gap.count, gap.lost) for gap in outputs["main"].gaps] == [(512, False)]
    found = [(event.time * 512, event.label) for event in outputs["events"].events]
    assert found == [(5, "1"), (5, "2"), (662, "3"), (712, "réveil")]


def test_a_rate_multiplier_of_0_is_1_with_a_warning(tmp_path):
    outputs = read(tmp_path, trc.header(multiplier=0) + trc.samples(COUNTS))
    assert outputs["main"].description.rate == 512 and "multiplier" in outputs.warnings[0]


@pytest.mark.parametrize(
    ("at", "patch", "message"),
    [
        (175, b"\3", "type 4"),
        (138, b"\xff" * 4, "past the limit"),
        (142, b"\xff\xff", "impossible"),
        (150, b"\1", "compressed"),
        (176 + 2 * 16 + 8, struct.pack("<I", 60), "NOTE zone lies outside"),
        (640, b"\xff\xff", "no entry"),
    ],
)
def test_a_bad_header_is_refused_by_its_cause(tmp_path, at, patch, message):
    with pytest.raises(NodeError, match=message):
        read(tmp_path, WHOLE[:at] + patch + WHOLE[at + len(patch) :])


@given(st.integers(0, len(WHOLE)) | st.integers(len(WHOLE) - 1210, len(WHOLE)))
def test_a_cut_file_is_refused_or_gives_no_wrong_sample(tmp_path, length):
    count = (length - len(WHOLE) + 1200) // 4
    if count < 1:
        with pytest.raises(NodeError, match="cannot read"):
            read(tmp_path, WHOLE[:length])
    else:
        data = read(tmp_path, WHOLE[:length])["main"].data
        np.testing.assert_array_equal(data, (COUNTS[:, :count] - 32768) * trc.STEP)


@settings(max_examples=60)
@given(st.dictionaries(st.integers(138, 900), st.integers(0, 255), max_size=6))
def test_a_damaged_header_never_crashes_or_shows_the_patient(tmp_path, changes):
    content = bytes(changes.get(at, byte) for at, byte in enumerate(WHOLE[:901])) + WHOLE[901:]
    try:
        outputs = read(tmp_path, content)
        said = f"{outputs['main'].description}{outputs['events'].events}{outputs.warnings}"
    except NodeError as error:
        said = str(error)
    assert not any(name.decode()[:5] in said for name in trc.PATIENT)


def test_a_file_ten_times_as_long_takes_no_more_memory(tmp_path):
    def peak(samples):
        (tmp_path / "a.trc").write_bytes(trc.header() + bytes(4 * samples))
        tracemalloc.start()
        try:
            assert sum(len(message) for message in open_reader(tmp_path / "a.trc").read()) == samples
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(5_000_000) < 1.2 * peak(500_000)
