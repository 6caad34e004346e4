"""The whole `closed_loop_file` command beside plain NumPy, and how its time and memory grow with the work.

The command starts up, reads an EDF file, runs a process a node and records everything. The plain forms
(`detection_plain.py`) only compute. Both must give the same events and triggers. Memory needs Linux.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import detection_plain as plain
import edfio
import numpy as np
import yaml

RATE = plain.RATE
ONE_PAIR = {"vars": {"pairs": [["A2", "A1"]]}}


@dataclass
class Cost:
    seconds: float
    cpu: float
    megabytes: Sequence[float] = ()
    """Read twenty times a second."""


def write_recording(path, contacts, seconds):
    noise = np.random.default_rng(0)
    limits = {"physical_dimension": "uV", "physical_range": (-500, 500)}
    signals = [
        edfio.EdfSignal(noise.normal(0, 20, seconds * RATE), RATE, label=f"A{n + 1}", **limits) for n in range(contacts)
    ]
    edfio.Edf(signals).write(path)
    return path


def all_pairs(contacts, **amp):
    return {"nodes": {"amp": amp, "bipolar": {"grids": {"A": contacts}}}}


def memory(pid):
    """The proportional set size in MB of a process and all below it."""
    try:
        fields = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(fields[fields.index("Pss:") + 1]) / 1000 + sum(map(memory, children))
    except (OSError, ValueError):
        return 0.0


def run(recording, overlay, watch=False):
    """The cost of the command. Watching its memory takes some time from it."""
    folder = recording.parent
    (folder / "graph.yaml").write_text(yaml.safe_dump({"extends": "closed_loop_file", **overlay}))
    command = [sys.executable, "-m", "neuroflow", "run", "graph.yaml", f"--set=recording={recording.name}"]
    before, began, sizes = os.times(), time.perf_counter(), []
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([*command, "--out=out", "--force"], cwd=folder, stdout=log, stderr=log)
        while watch and process.poll() is None:
            sizes.append(memory(process.pid))
            time.sleep(0.05)
        if process.wait():
            log.seek(0)
            sys.exit(log.read().decode())
    seconds, after = time.perf_counter() - began, os.times()
    return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), sizes)


def quickest(*arguments, repeats=2, **options):
    return min((run(*arguments, **options) for _ in range(repeats)), key=lambda cost: cost.seconds)


def run_plain(recording, montage, names):
    """The cost of the plain form, which must agree with the command that ran last."""
    contacts = np.array([signal.data for signal in edfio.read_edf(recording).signals])
    began, cpu = time.perf_counter(), time.process_time()
    events, triggers = plain.closed_loop(montage(contacts))
    cost = Cost(time.perf_counter() - began, time.process_time() - cpu)
    out = recording.parent / "out"
    with (out / "triggers.tsv").open() as table:
        rows = csv.DictReader(table, delimiter="\t")
        ours = [(round(float(row["onset"]) * RATE), row["trial_type"], names.index(row["channel"])) for row in rows]
    counts = json.loads((out / "summary.json").read_text())["nodes"]["detect"]["summary"]
    if not triggers or ours != triggers or counts["up"] + counts["down"] != events:
        sys.exit(f"The command and the plain form disagree on {recording.name}.")
    return cost, f"{events:,} events, {len(triggers)} triggers"


def verdict(met):
    return "met" if met else "missed"


def compare(work, ours, theirs, agreed, target):
    ratio = theirs.seconds / ours.seconds
    print(
        f"| {work} | {theirs.seconds:.1f} s | {ours.seconds:.2f} s ({ours.cpu:.1f} s of CPU) | {agreed} "
        f"| {ratio:.1f} | {target} | {verdict(ratio >= target)} |",
        flush=True,
    )


def grow(what, small, large, memory_limit):
    times, sizes = large.seconds / small.seconds, max(large.megabytes) / max(small.megabytes)
    print(
        f"| {what} | {small.seconds:.2f} → {large.seconds:.2f} s | {times:.1f} "
        f"| {max(small.megabytes):.0f} → {max(large.megabytes):.0f} MB | {sizes:.2f} | at most 10 and {memory_limit} "
        f"| {verdict(times <= 10 and sizes <= memory_limit)} |",
        flush=True,
    )


def with_branches(count):
    """The graph's seven nodes, and `count` more copies of its three that find the power and judge it."""
    nodes = {}
    for n in range(count):
        nodes[f"bipolar{n}"] = {"type": "bipolar_montage", "input": "amp", "pairs": [["A2", "A1"]]}
        nodes[f"power{n}"] = {"type": "bandpower", "input": f"bipolar{n}"}
        nodes[f"detect{n}"] = {"type": "mad_detector", "input": f"power{n}"}
    return {**ONE_PAIR, "nodes": nodes}


def main(folder):
    wide, hour = write_recording(folder / "wide.edf", 128, 120), write_recording(folder / "hour.edf", 2, 3600)
    print("| Work | Plain NumPy, computing only | The whole command | Both give | Times as fast | Target | |")
    print("|---|---|---|---|---|---|---|")
    ours = quickest(wide, all_pairs(128, chunk=16))
    names = [f"A{n}-A{n + 1}" for n in range(1, 128)]
    compare("127 pairs, 2 minutes, chunks of 16", ours, *run_plain(wide, lambda x: x[:-1] - x[1:], names), 3)
    ours = quickest(hour, ONE_PAIR, repeats=3)
    compare("One pair, 1 hour, default settings", ours, *run_plain(hour, lambda x: x[1] - x[0], ["A2-A1"]), 10)

    print("\n| Ten times the | Time | Ratio | Peak memory (PSS) | Ratio | Target | |\n|---|---|---|---|---|---|---|")
    narrow = write_recording(folder / "narrow.edf", 13, 120)
    few, many = run(narrow, all_pairs(13), watch=True), run(wide, all_pairs(128), watch=True)
    grow("channels: 13 → 128, 2 minutes", few, many, 10)
    night = run(write_recording(folder / "night.edf", 2, 36_000), ONE_PAIR, watch=True)
    # The 10 % is for the sampling: the buffers of the edges fill and drain all the time.
    grow("duration: 1 → 10 hours, one pair", run(hour, ONE_PAIR, watch=True), night, 1.1)
    short = write_recording(folder / "short.edf", 2, 600)
    few, many = run(short, ONE_PAIR, watch=True), run(short, with_branches(21), watch=True)
    grow("nodes: 7 → 70, 10 minutes", few, many, 10)
    peaks = ", ".join(f"{fifth.max():.0f}" for fifth in np.array_split(night.megabytes, 5))
    print(f"\nPeak memory in each fifth of the ten-hour run: {peaks} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
