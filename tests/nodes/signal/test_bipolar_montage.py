import mne
import numpy as np
import pytest

from neuroflow import Description, NodeError
from neuroflow.nodes.signal.bipolar_montage import BipolarMontage
from neuroflow.testing import Recording, feed


def montage(names, types=(), **parameters):
    return feed(BipolarMontage(**parameters), Recording(Description(names.split(","), 500, types)))


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        ("A2,A1", "A1-A2"),
        ("A10,A9,A'1,A1,A’2,A2", "A1-A2 A9-A10 A'1-A’2"),
        ("POL B1,EEG B2-Ref,POL B3,POL $A1,POL $A2,POL DC01,POL DC02,EKG1,EKG2", "B1-B2 B2-B3"),
        ("LH09,LH10,LH08", "LH08-LH09 LH09-LH10"),
        ("H1,H2,H4,H5,H7", "H1-H2 H4-H5"),
        ("AR1,IAR2,IAR1,AR2", "AR1-AR2 IAR1-IAR2"),
        ("T1a1,T1a2,L2_01,L2_02,OF 1,OF 2", "T1a1-T1a2 L2_01-L2_02 OF 1-OF 2"),
        ("EEG Fp1-Ref,EEG Fp2-Ref,POL FP3,POL FP4", "Fp1-Fp2 Fp2-FP3 FP3-FP4"),
        ("TEMP1,TEMP2,ACC1,ACC2", "TEMP1-TEMP2 ACC1-ACC2"),
        ("H1,H2,H3,F1,F2,F3,Fz,Cz,C3,C4,O1,O2", "H1-H2 H2-H3 F1-F2 F2-F3"),
    ],
)
def test_auto_pairs_neighbours_on_a_shaft(names, pairs):
    assert " ".join(montage(names)["main"].description.channels) == pairs


@pytest.mark.parametrize(
    "names", ["C3,C4", "Fp1,Fp2,O1,O2", "C1,C2,C3,C4,Cz,EXG1,EXG2,EXG3", "A1-A2,A1-A3", "AL1-2,AL1-3", "1,2"]
)
def test_auto_refuses_scalp_sites_and_derivations(names):
    with pytest.raises(NodeError, match="no neighbouring intracranial contacts"):
        montage(names)


def test_a_stated_type_outweighs_a_scalp_name():
    assert montage("C3,C4", ["seeg"] * 2)["main"].description.channels == ("C3-C4",)


def test_a_contact_without_neighbour_is_named():
    (warning,) = montage("H1,H2,H4,EKG").warnings
    assert warning.endswith(': "H4".')


def test_no_pair_spans_two_rows_of_a_grid():
    names = ",".join(f"G{n}" for n in range(1, 21))
    with pytest.raises(NodeError, match="may be a grid"):
        montage(names)
    pairs = montage(names, grids={"G": 5})["main"].description.channels
    assert pairs == tuple(f"G{n}-G{n + 1}" for n in range(1, 20) if n not in (5, 10, 15))


@pytest.mark.parametrize(
    ("names", "parameters", "message"),
    [
        ("A1,A2", {"pairs": [["A1", "A22"]]}, 'Did you mean "A2"'),
        ("A1,A2", {"pairs": [["A1", "a1"]]}, "from itself"),
        ("A1,A2", {"pairs": [["A1", "A2"]] * 2}, "listed twice"),
        ("A1,A2", {"pairs": []}, "is empty"),
        ("A1,A2", {"grids": {"G": 8}}, 'no grid "G"'),
        ("A1,A01,A2", {}, "the same contact"),
    ],
)
def test_mistakes_are_named(names, parameters, message):
    with pytest.raises(NodeError, match=message):
        montage(names, **parameters)


def test_a_pair_is_its_first_channel_minus_its_second():
    recording = Recording.from_array([[1.0, 2.0], [10.0, 30.0]], 100)
    recording.description = Description(["POL A1", "POL A2"], 100, positions=[(0, 0, 0), (2, 4, 6)])
    result = feed(BipolarMontage(pairs=[["A2", "A1"]]), recording)["main"]
    assert result.data.tolist() == [[9, 28]]
    assert (result.description.channels, result.description.positions) == (("A2-A1",), ((1, 2, 3),))


@pytest.mark.parametrize(
    ("file", "shafts"),
    [
        ("seeg_20s_1khz.edf", {"L'": 14, "N'": 12, "F'": 14, "O'": 16, "G'": 16, "X'": 16}),
        ("ecog_seizure_22s.edf", {"C": 64, "BTM": 6, "BTP": 6}),
        (
            "zurich_50ch_5s/sub-01_task-interictalsleep_run-01_ieeg.vhdr",
            {"IAR": 6, "IPR": 4, "AHR": 8, "AL": 8, "AR": 8, "HL": 8, "PHR": 8},
        ),
    ],
)
def test_auto_on_real_implants(shared, file, shafts):
    raw = mne.io.read_raw(shared / "data/ieeg" / file, verbose="error")
    data = dict(zip(raw.ch_names, raw.get_data(stop=200) * 1e6, strict=True))
    pairs = [(f"{s}{n}", f"{s}{n + 1}") for s, last in shafts.items() for n in range(1, last) if s != "C" or n % 8]
    result = feed(BipolarMontage(), Recording.from_array(list(data.values()), 1000, raw.ch_names))["main"]
    assert list(result.description.channels) == [f"{a}-{b}" for a, b in pairs]
    np.testing.assert_array_equal(result.data, [data[a] - data[b] for a, b in pairs])


@pytest.mark.parametrize(
    "file",
    [
        "ieeg/depth_sleep_3ch_90s.edf",
        "ieeg/depth_bipolar_50s_2khz.edf",
        "eeg/motor_64ch_blinks.edf",
        "sleep/nox_psg_120s.edf",
        "formats/bdf_status_73ch.bdf",
    ],
)
def test_auto_refuses_real_recordings_without_shafts(shared, file):
    with pytest.raises(NodeError, match="List the pairs"):
        montage(",".join(mne.io.read_raw(shared / "data" / file, verbose="error").ch_names))
