"""Changing a running graph, and running it again afterwards."""

import json
import socket
import stat

import numpy as np
import pytest

from neuroflow.formats import list_streams, read_stream
from neuroflow.streams import join


def recorded(run, port, file="recording.xdf"):
    return join(list(read_stream(run.folder / file, port)))


def test_a_live_loop_is_changed_without_loss_and_replayed_without_sending(lab):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        settings = ["amp.speed=8", "detect.history=5", "stim.refractory=1", "stim.max_age=60"]
        settings.append(f"stim.send=udp://127.0.0.1:{receiver.getsockname()[1]}")
        run = lab.command("run", "closed_loop", "--out", "live", *(f"--set={setting}" for setting in settings))
        receiver.recv(1000)
        assert stat.S_IMODE((run.folder / ".control").stat().st_mode) == 0o600
        (lab.folder / "power.yaml").write_text("type: bandpower\nband: [60, 140]\n")
        for arguments, words in [
            (["set", "live", "detect.alfa=4"], 'Did you mean "alpha"'),
            (["set", "live", "bipolar.pairs=[[A3, A2]]"], "its readers cannot follow"),
            (["set", "live", "amp.seed=1"], "a source or a sink cannot be changed"),
            (["set", "live", "stim.input=amp.events"], "keeps its nodes, edges"),
            (["set", ".", "detect.alpha=4"], "no graph is running"),
        ]:
            refused = lab.command(*arguments)
            assert (refused.status, words in refused.err) == (2, True), refused.err
        for arguments in (["set", "live", "detect.alpha=2"], ["swap", "live", "power", "power.yaml"]):
            change = lab.command(*arguments)
            assert (change.status, "carries on from its state" in change.out) == (0, True), change.err
        assert lab.command("set", "live", "stim.refractory=2").status == 0
        run.process.terminate()
        assert run.status == 0
        assert not (run.folder / ".control").exists()

        journal = [json.loads(line) for line in (run.folder / "journal.jsonl").read_text().splitlines()]
        assert [(entry["node"], entry["change"].get("alpha")) for entry in journal[:2]] == [
            ("detect", 2),
            ("power", None),
        ]
        thresholds = recorded(run, "detect.thresholds")
        assert np.array_equal(thresholds.times, recorded(run, "power").times)
        at = np.searchsorted(thresholds.times, journal[0]["time"], "right")
        reach = thresholds.data[2] - thresholds.data[0]
        assert reach[at] / reach[at - 1] == pytest.approx(2 / 3.5, rel=0.25)

        receiver.setblocking(False)
        with pytest.raises(BlockingIOError):
            while True:
                receiver.recv(1000)
        same = lab.command("replay", "live", "--out", "same")
        assert (same.status, "The outputs are identical." in same.out) == (0, True), same.out + same.err
        other = lab.command("replay", "live", "--out", "other", "--set", "detect.alpha=9")
        assert (other.status, "The outputs differ, first in detect.thresholds" in other.out) == (1, True)
        with pytest.raises(BlockingIOError):
            receiver.recv(1000)


def test_a_node_of_another_type_takes_over_after_the_old_one_is_flushed(lab):
    run = lab.start(
        {
            "amp": {"type": "Ramp", "samples": 10**6, "live": True},
            "cue": {"type": "Cue", "input": "amp", "at": 300, "touch": "reached"},
            "hold": {"type": "Hold", "input": "cue"},
            "sink": {"type": "Tally", "input": "hold"},
        }
    )
    lab.wait_until((lab.folder / "reached").exists)
    for name, status in (("BadOpen", 2), ("Relay", 0)):
        lab.write({"hold": {"type": name}}, name="other.yaml")
        assert lab.command("swap", run.folder, "hold", "other.yaml").status == status
    run.process.terminate()
    assert run.status == 0
    assert run.summary["nodes"]["sink"]["summary"]["samples"] == run.summary["nodes"]["amp"]["outputs"]["amp"]


def test_a_replay_repeats_an_overflow(lab):
    run = lab.start(
        {
            "amp": {"type": "Ramp", "samples": 2000, "live": True},
            "clock": {"type": "Cue", "input": "amp", "at": 1500, "touch": "go"},
            "slow": {"type": "Cue", "input": "amp", "do": "stall", "until": "go", "run": {"buffer": 0.2}},
            "low": {"type": "filter", "input": "slow", "lowpass": 40, "run": {"buffer": 60}},
            "record": {"type": "file_sink", "input": ["amp", "low"], "path": "all.xdf"},
            "plain": {"type": "file_sink", "input": "slow", "path": "slow.npz"},
        }
    )
    assert run.status == 3
    replay = lab.command("replay", run.folder, "--out", "again")
    assert replay.status == 0, replay.out
    assert "slow.npz" in replay.out
    assert len(list_streams(replay.folder / "all.xdf")[1].gaps) == 1


def test_an_unrecorded_live_source_is_warned_of_and_cannot_be_replayed(lab):
    nodes = {"amp": {"type": "Ramp", "samples": 100, "live": True}, "relay": {"type": "Relay", "input": "amp"}}
    assert "cannot be replayed" in lab.command("check", lab.write(nodes)).wait_for("no mistakes").err
    run = lab.start(nodes)
    assert run.status == 0
    replay = lab.command("replay", run.folder)
    assert (replay.status, '"amp" was live and was not recorded' in replay.err) == (2, True)


def test_a_replay_writes_nothing_outside_its_folder_and_reads_a_killed_run(lab):
    outside = lab.folder / "precious.xdf"
    run = lab.start(
        {
            "amp": {"type": "Ramp", "samples": 10**6, "live": True},
            "cue": {"type": "Cue", "input": "amp", "at": 1500, "touch": "reached"},
            "record": {"type": "file_sink", "input": "amp", "path": str(outside)},
        }
    )
    lab.wait_until((lab.folder / "reached").exists)
    for process in run.survivors():
        process.suspend()
    for process in run.survivors():
        process.kill()
    lab.wait_until(lambda: not run.survivors())
    content = outside.read_bytes()
    assert list_streams(outside, lambda _: None)[0].count > 500
    assert lab.command("replay", run.folder, "--out", "again", "--force").status == 0
    assert outside.read_bytes() == content
