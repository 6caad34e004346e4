import datetime
import signal

import mne
import numpy as np
import pytest

import neuroflow
from neuroflow import GraphError, Node, RunError, Signal
from neuroflow.nodes.signal.bipolar_montage import BipolarMontage


class AddOne(Node):
    def process(self, chunk: Signal) -> Signal:
        return chunk.with_data(chunk.data + 1)


@pytest.fixture(params=[None, datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)], ids=["undated", "dated"])
def raw(request):
    data = np.random.default_rng(0).normal(0, 2e-5, (3, 512 * 40))
    info = mne.create_info(["A1", "A2", "EKG"], 512, ["seeg", "seeg", "eeg"])
    raw = mne.io.RawArray(data, info, verbose="error").set_meas_date(request.param)
    return raw.set_annotations(mne.Annotations([12.0], [1.0], ["note"])).crop(2)


def test_apply_works_in_microvolts_and_keeps_all_else(raw):
    before = raw.get_data()
    result = neuroflow.apply(AddOne(), raw)
    np.testing.assert_allclose(result.get_data(), before + 1e-6, atol=1e-18)
    assert np.array_equal(raw.get_data(), before)
    assert (result.first_samp, result.annotations) == (raw.first_samp, raw.annotations)
    assert result.get_channel_types() == raw.get_channel_types()


def test_apply_follows_new_channels(raw):
    result = neuroflow.apply(BipolarMontage(pairs=[["A2", "A1"]]), raw)
    assert (result.ch_names, result.get_channel_types()) == (["A2-A1"], ["seeg"])
    np.testing.assert_allclose(result.get_data()[0], np.diff(raw.get_data()[:2], axis=0)[0], atol=1e-18)


def test_apply_puts_a_raw_in_place_of_a_graphs_source_and_writes_nothing(raw, lab):
    power = neuroflow.apply("closed_loop", raw, set={"stim.refractory": 1})
    assert power.info["sfreq"] == 32
    assert {"note", "up", "down"} == set(power.annotations.description)
    assert power.annotations.onset[power.annotations.description == "note"] == pytest.approx(12)
    assert not list(lab.folder.iterdir())


def test_run_returns_outputs_and_leaves_a_run_folder_whose_graph_runs_again(lab):
    result = neuroflow.run("closed_loop", set={"amp.duration": 30, "amp.speed": "max"})
    assert result.folder.parent == lab.folder / "runs"
    assert "amp" not in result and result["bipolar"].data.shape == (1, 30 * 512)
    again = neuroflow.run(result.folder / "graph.yaml", inline=True)
    assert again["stim"].events == result["stim"].events != []


def test_a_failed_run_raises_and_keeps_what_came(lab):
    graph = lab.graph({"a": {"type": "Ramp"}, "b": {"type": "Cue", "input": "a", "at": 500, "do": "raise"}})
    with pytest.raises(RunError, match='node "b": RuntimeError: out of cheese') as caught:
        neuroflow.run(graph)
    assert caught.value.result.status == 1
    assert caught.value.result["b"].data.shape == (1, 500)


def test_a_class_that_processes_cannot_import_runs_inline(lab):
    class Local(AddOne):
        pass

    graph = lab.graph({"a": {"type": "Ramp"}})
    graph["nodes"]["b"] = {"type": Local, "input": "a"}
    with pytest.raises(GraphError, match="inline=True"):
        neuroflow.run(graph)
    assert neuroflow.run(graph, inline=True)["b"].data[0, -1] == 1000


def test_apply_keeps_bad_channels_out_of_a_reference(raw):
    raw.set_channel_types({"EKG": "ecg"}).info["bads"] = ["A2"]
    raw.add_channels([raw.copy().pick("A2").rename_channels({"A2": "A3"})]).info["bads"] = ["A2"]
    result = neuroflow.apply("rereference", raw)
    good = raw.get_data(["A1", "A3"])
    np.testing.assert_allclose(result.get_data(["A1", "A3"]), good - good.mean(axis=0), atol=1e-18)
    np.testing.assert_allclose(result.get_data("A2"), raw.get_data("A2"))
    assert result.info["bads"] == ["A2"]


def test_ctrl_c_does_not_pass_a_part_off_as_the_whole(raw):
    class Interrupted(AddOne):
        def describe(self, stream):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        neuroflow.apply(Interrupted(), raw)
