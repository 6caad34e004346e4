import csv
import tracemalloc

import numpy as np
import pytest

from neuroflow import Calibration, Description, Gap, NodeError, Signal
from neuroflow.nodes.ica import remove_and_remix, separate_and_identify
from neuroflow.nodes.ica.ica_cleaner import IcaCleaner
from neuroflow.nodes.ica.preparation import fitting_copy, read_pieces
from neuroflow.testing import Recording, feed

RATE = 100
NAMES = ["Fp1", "Fp2", "F3", "F4", "Fz", "C3", "C4", "Cz", "P3", "P4", "O1", "O2", "VEOG", "ECG"]
RANDOM = np.random.default_rng(0)
TIMES = np.arange(40 * RATE) / RATE
BLINKS = np.exp(-(((TIMES[:, None] - np.arange(1.3, 39, 2.9)) / 0.06) ** 2)).sum(axis=1)
BRAIN = 3 * RANDOM.normal(size=(14, 12)) @ RANDOM.laplace(size=(12, len(TIMES)))
DATA = BRAIN + np.outer([200, 190, 80, 80, 90, 30, 30, 30, 10, 10, 3, 3, 300, 0], BLINKS)


def clean(data=DATA, names=NAMES, **parameters):
    return feed(IcaCleaner(**parameters), Recording.from_array(data, rate=RATE, channels=names))


def error(cleaned, rows=slice(0, 12), at=slice(None)):
    """What differs from the true brain signal, as a share of the blinks."""
    return (cleaned[rows, at] - BRAIN[rows, at]).std(axis=1).mean() / (DATA - BRAIN)[rows, at].std(axis=1).mean()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("ica") / "ica.npz"
    return path, clean(save_model=path, table=path.with_suffix(".tsv"))


@pytest.mark.parametrize("rule", ["gated", "published", "correlation"])
@pytest.mark.parametrize("algorithm", ["fastica", "infomax"])
def test_blinks_go_and_the_brain_and_other_channels_stay(algorithm, rule):
    out = clean(algorithm=algorithm, rule=rule, calibration=30)
    assert error(out["main"].data) < 0.1
    assert np.array_equal(out["main"].data[13], DATA[13])
    assert np.corrcoef(out["sources"].data[0], BLINKS)[0, 1] > 0.99
    assert out["sources"].description.channels == tuple(f"IC{number}" for number in range(13))
    assert out.summary == {"components": 13, "removed": [0], "chosen_by": rule, "eog": ["VEOG"], "converged": True}
    assert not out.warnings


@pytest.mark.parametrize("rule", ["gated", "published"])
def test_the_two_functions_give_what_the_node_gives(rule):
    found = separate_and_identify(DATA[:13], RATE, [12], rule=rule)
    cleaned, sources = remove_and_remix(found.sources, found.mixing, found.ocular, found.mean)
    np.testing.assert_allclose(cleaned, clean(rule=rule)["main"].data[:13], atol=1e-8)
    assert not sources[0].any() and found.sources[0].any() and np.array_equal(sources[1:], found.sources[1:])


def test_the_published_rule_neither_centres_nor_filters():
    found = separate_and_identify(DATA[:13] + 20, RATE, [12], rule="published", algorithm="infomax")
    np.testing.assert_allclose(np.mean(found.sources**2, axis=1), 1)
    np.testing.assert_allclose(found.mixing @ found.sources, DATA[:13] + 20, atol=1e-8)


def test_the_functions_name_a_bad_argument():
    with pytest.raises(NodeError, match="rows 0 to 12"):
        separate_and_identify(DATA[:13], RATE, [13])
    with pytest.raises(NodeError, match="unknown rule"):
        separate_and_identify(DATA, RATE, [12], rule="paper")
    with pytest.raises(NodeError, match="no component -1"):
        remove_and_remix(DATA, np.eye(14), [-1])


def test_offsets_of_millivolts_stay_on_their_channels(model):
    offsets = np.linspace(-40e3, 40e3, 14)[:, None]
    np.testing.assert_allclose(clean(DATA + offsets)["main"].data - offsets, model[1]["main"].data, atol=1e-6)


def test_a_step_across_a_gap_does_not_spoil_the_calibration():
    step = np.linspace(-5e3, 5e3, 14)[:, None]
    before, after = Signal(DATA[:, :1800], TIMES[:1800], 0), Signal(DATA[:, 2000:] + step, TIMES[2000:], 2000)
    out = feed(IcaCleaner(), Recording(Description(NAMES, RATE), [before, Gap(18, 20, 200, "test"), after]))
    assert out.summary["removed"] == [0] and len(out["main"].gaps) == 1
    assert error(out["main"].data, at=slice(0, 1800)) < 0.1


def test_flat_and_dead_channels_pass_and_are_named():
    data = DATA.copy()
    data[5], data[6, 500:] = 1234.5, np.nan
    out = clean(data)
    np.testing.assert_array_equal(out["main"].data[5:7], data[5:7])
    assert error(out["main"].data, [0, 1, 2, 3]) < 0.25
    assert any('"C3"' in warning and '"C4"' in warning for warning in out.warnings)


@pytest.mark.parametrize("chunk", [None, 37])
def test_a_missing_value_spoils_no_other_channel(chunk):
    data = DATA.copy()
    data[3, ::40], data[8, 2900:], data[:, 700:720], data[0, 130] = np.nan, np.nan, np.nan, np.inf
    out = feed(IcaCleaner(calibration=28), Recording.from_array(data, rate=RATE, channels=NAMES), chunk=chunk)
    assert np.array_equal(np.isfinite(out["main"].data), np.isfinite(data))
    assert np.array_equal(np.isnan(out["sources"].data[0]), ~np.isfinite(data[:13]).all(axis=0))
    assert error(out["main"].data, [0, 1], slice(2900, None)) < 0.15
    assert any("not finite" in warning for warning in out.warnings)


@pytest.mark.parametrize("front", [["Fp1.", "Fp2."], ["EEG FP1-LE", "EEG FP2-LE"], ["FP1-A1", "FP2-A2"]])
def test_frontal_electrodes_stand_in_and_the_log_says_so(front):
    out = clean(DATA[:12], front + NAMES[2:12])
    assert out.summary["eog"] == front and error(out["main"].data) < 0.2
    assert any("stand in" in line and front[0] in line for line in out.log)


def test_steady_frontal_activity_is_not_taken_for_the_eyes():
    data = BRAIN[:12] + np.outer([60, 60, 30, 30, 30, *[0] * 7], np.sin(2 * np.pi * 6.1 * TIMES))
    assert np.array_equal(clean(data, NAMES[:12])["main"].data, data)
    assert clean(data, NAMES[:12], eog=["Fp1", "Fp2"]).summary["removed"] == [0]


def test_frontal_electrodes_stand_in_for_a_flat_eog():
    assert clean(DATA * (np.arange(14) != 12)[:, None]).summary["eog"] == ["Fp1", "Fp2"]


def test_any_channel_can_be_named_as_the_eog():
    out = clean(names=[*NAMES[:12], "DC01", "ECG"], eog="dc01")
    assert (out.summary["eog"], out.summary["removed"]) == (["DC01"], [0])


def test_a_list_of_components_needs_no_eog(tmp_path):
    names = [f"E{number}" for number in range(14)]
    assert error(clean(names=names, exclude=0, save_model=tmp_path / "m.npz")["main"].data) < 0.1
    with pytest.raises(NodeError, match="without EOG"):
        clean(names=names, model=tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"names": [f"E{number}" for number in range(14)]}, "no EOG channel or frontal"),
        ({"eog": ["VEGO"]}, 'Did you mean "VEOG"'),
        ({"exclude": [13]}, "no component 13"),
        ({"calibration": 2}, "at least 5 s"),
        ({"data": DATA[:, :100]}, "1 s are too little"),
        ({"data": DATA * np.nan}, "only 0 samples"),
        ({"data": DATA * 0}, "every channel is flat"),
        ({"data": DATA[:1], "names": ["Fp1"]}, "needs 2 to 512"),
        ({"table": "table.xlsx"}, r"\.tsv"),
    ],
)
def test_mistakes_name_their_cause(arguments, cause):
    with pytest.raises(NodeError, match=cause):
        clean(**arguments)


def test_a_fit_that_does_not_converge_warns():
    out = clean(np.random.default_rng(0).normal(size=(14, 1000)))
    assert not out.summary["converged"] and "did not converge" in out.warnings[0]


def test_four_components_are_too_few_for_fences_and_it_says_so():
    assert "rule: correlation" in clean(DATA[:4], NAMES[:4]).warnings[-1]


def test_the_model_and_the_table_hold_the_papers_outputs(model):
    path, out = model
    with np.load(path) as file:
        saved = dict(file)
    assert saved["fitted_channels"].tolist() == NAMES[:13] and saved["minkowski_fences"].shape == (1, 81, 2)
    np.testing.assert_allclose(saved["mixing"] @ out["sources"].data + saved["mean"][:, None], DATA[:13], atol=1e-8)
    np.testing.assert_allclose(saved["unmixing"] @ saved["mixing"], np.eye(13), atol=1e-10)
    rows = list(csv.DictReader(path.with_suffix(".tsv").read_text("utf-8").splitlines(), delimiter="\t"))
    assert len(rows) == 3 * 13 and {row["component"] for row in rows if row["removed"] == "1"} == {"0"}
    np.testing.assert_allclose([float(row["value"]) for row in rows[:13]], saved["pearson"][0], rtol=1e-5)
    for row in rows:
        inside = float(row["lower_fence"]) <= float(row["value"]) <= float(row["upper_fence"])
        assert row["outlier"] == "01"[not inside]


def test_the_table_is_written_though_nothing_is_emitted_and_holds_no_formula(tmp_path):
    clean(names=[*NAMES[:12], "=EOG()", "ECG"], warmup="drop", table=tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text("utf-8").splitlines()[1].startswith("'=EOG()\t")


def test_a_loaded_model_gives_the_same_bits_or_follows_other_settings(model, tmp_path):
    path, fitted = model
    assert np.array_equal(clean(model=path)["main"].data, fitted["main"].data)
    assert np.array_equal(clean(model=path, exclude=[])["main"].data, DATA)
    assert clean(model=path, fence=1000).summary["removed"] == []
    assert clean(model=path, fence=1000, rule="correlation").summary["removed"] == [0]
    clean(model=path, exclude=[0, 4], save_model=tmp_path / "mine.npz")
    assert "saved removing components [0, 4]" in clean(model=tmp_path / "mine.npz").warnings[0]
    for settings, cause in [({"rule": "published"}, "fitted for rule gated"), ({"eog": "Fp1"}, "other EOG")]:
        with pytest.raises(NodeError, match=cause):
            clean(model=path, **settings)


def test_a_damaged_model_is_refused(model, tmp_path):
    with np.load(model[0]) as file:
        np.savez(tmp_path / "cut.npz", **{**file, "mixing": file["mixing"][1:]})
    with pytest.raises(NodeError, match='"mixing" is damaged'):
        clean(model=tmp_path / "cut.npz")


@pytest.mark.parametrize(("settings", "removed"), [({"exclude": [2]}, [2]), ({"rule": "published"}, None)])
def test_a_successor_refits_only_if_it_must(settings, removed):
    first, second = IcaCleaner(), IcaCleaner(**settings)
    feed(first, Recording.from_array(DATA, rate=RATE, channels=NAMES))
    second.describe(Description(NAMES, RATE))
    second.load_state(first.save_state())
    assert second.summarize().get("removed") == removed


def test_hours_are_sampled_throughout_in_little_memory(tmp_path):
    data = Calibration(Description(["a", "b"], 250), tmp_path)
    for hour in range(4):
        data.append(Signal(np.full((2, 900_000), hour), np.zeros(900_000)))
    tracemalloc.start()
    copy = fitting_copy(*read_pieces(data), 250, highpass=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    data.close()
    assert peak < 2 * 8 * len(data) / 10
    np.testing.assert_allclose(np.bincount(copy[0].astype(int)), [2**14] * 4, rtol=0.1)
