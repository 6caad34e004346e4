"""Running one contender's chain once, and measuring it from outside. It needs Linux."""

import json
import os
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

HERE = Path(__file__).resolve().parent
PEERS = Path(os.environ.get("NEUROFLOW_PEERS", HERE.parent / ".peers"))


class Measured(NamedTuple):
    delays: np.ndarray
    """Milliseconds from source to sink."""
    rate: float
    """Chunks a second."""
    lost: int
    cpu: float
    """Percent of one core, over all processes, while data flows."""
    start: float
    memory: float


def command(contender, work, folder):
    if contender != "neuroflow":
        python = sys.executable if contender == "zmq" else PEERS / contender / "bin/python"
        return [python, HERE / f"chain_on_{contender}.py"]
    names = ["Emit", *["Relay"] * work.relays, "Measure"]
    nodes = {
        f"n{number}": {
            "type": f"{HERE / 'chain_on_neuroflow.py'}:{name}",
            "input": f"n{number - 1}" if number else None,
            "run": {"process": "all"} if work.fused else {},
        }
        for number, name in enumerate(names)
    }
    (folder / "chain.yaml").write_text(json.dumps({"nodes": nodes}))
    return [sys.executable, "-m", "neuroflow", "run", "chain.yaml"]


def family(process):
    with suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []


def cpu_seconds(processes):
    total = 0
    for process in processes:
        for thread in Path(f"/proc/{process.pid}/task").glob("*/schedstat"):
            total += int(thread.read_text().split()[0])
    return total / 1e9


def memory(processes):
    """The proportional set size in MiB, in which shared pages count once."""
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 2**20


def wait_for(path, process, seconds):
    deadline = time.monotonic() + seconds
    while not path.exists():
        if time.monotonic() > deadline or (process.poll() is not None and not path.exists()):
            raise RuntimeError(f"{process.args} gave no {path.name}:\n{path.with_name('output').read_text()[-2000:]}")
        time.sleep(0.1)


def measure(contender, work, weigh=False):
    """Weighing the memory disturbs the timing, so it is asked for in a run of its own."""
    with tempfile.TemporaryDirectory() as name, open(f"{name}/output", "w") as output:
        folder = Path(name)
        environment = {**os.environ, "CHAIN_WORK": json.dumps(work), "PYTHONPATH": str(HERE), "OMP_NUM_THREADS": "1"}
        arguments, began = command(contender, work, folder), time.perf_counter()
        process = psutil.Popen(arguments, cwd=folder, env=environment, stdout=output, stderr=output, process_group=0)
        members, cpu, size = [], np.nan, np.nan
        try:
            wait_for(folder / "flowing", process, 60)
            members = family(process)
            if weigh:
                size = memory(members)
            elif work.paced:
                before, since = cpu_seconds(members), time.perf_counter()
                time.sleep(0.7 * work.chunks * work.period)
                cpu = 100 * (cpu_seconds(members) - before) / (time.perf_counter() - since)
            wait_for(folder / "stamps.npy", process, 180)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)
            for survivor in psutil.wait_procs(members or [process], timeout=2)[1]:
                survivor.kill()
        sent, arrived = np.load(folder / "stamps.npy").T
    delays = 1000 * (arrived - sent)[min(8, len(sent) // 2) :]
    return Measured(delays, len(sent) / (arrived[-1] - sent[0]), work.chunks - len(sent), cpu, arrived[0] - began, size)
