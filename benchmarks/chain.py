"""A source, three relays and a sink, a process each, beside a bare pyzmq chain; and the closed loop's start."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "neuroflow", "run"]


def neuroflow(folder, *work):
    file = HERE / "chain_nodes.py"
    source = dict(zip(("channels", "samples", "rate", "chunks", "paced"), work, strict=True))
    nodes = {"n0": {"type": f"{file}:Emit", **source}}
    nodes |= {f"n{n}": {"type": f"{file}:Relay", "input": f"n{n - 1}"} for n in (1, 2, 3)}
    nodes["n4"] = {"type": f"{file}:Measure", "input": "n3", "path": f"{folder}/stamps.npy"}
    Path(folder, "chain.yaml").write_text(json.dumps({"nodes": nodes}))
    return [*COMMAND, "chain.yaml"]


def bare(folder, *work):
    return [sys.executable, HERE / "chain_bare.py", folder, *map(str, work)]


def stamps(chain, *work):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(chain(folder, *work), cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=120)
        return np.load(f"{folder}/stamps.npy")


def start_time():
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [*COMMAND, "closed_loop", "--set", "amp.duration=0.03"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        return time.perf_counter() - began


if __name__ == "__main__":
    delays, rates = {neuroflow: [], bare: []}, {neuroflow: [], bare: []}
    for _ in range(3):
        for chain in delays:
            delays[chain] += np.diff(stamps(chain, 128, 16, 512, 96, 1))[8:, 0].tolist()
            unpaced = stamps(chain, 128, 16, 512, 20_000, 0)
            rates[chain].append(len(unpaced) / (unpaced[-1, 1] - unpaced[0, 0]))
    for chain, found in delays.items():
        median, p99 = np.percentile(found, [50, 99]) * 1000
        print(f"{chain.__name__:10} median {median:.2f} ms, p99 {p99:.2f} ms, {np.median(rates[chain]):,.0f} chunks/s")
    print(f"median latency: {np.median(delays[neuroflow]) / np.median(delays[bare]):.2f} times the bare chain's")
    print(f"closed loop, from the shell through one chunk to the end: {min(start_time() for _ in range(3)):.2f} s")
