"""Hours of 256 channels at 2 kHz through the closed loop, as fast as it goes: is memory flat, and nothing lost?

python benchmarks/soak.py [HOURS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from chain_runs import HERE, family, memory
from chain_work import Work

RATE, CHANNELS = 2000, 256


def soak(hours):
    file = HERE / "chain_on_neuroflow.py"
    work = Work(CHANNELS, 250, RATE, round(hours * 3600 * RATE / 250), paced=False)
    nodes = {
        "amp": {"type": f"{file}:Noise"},
        "relay": {"type": f"{file}:Relay", "input": "amp"},
        "bipolar": {"type": "bipolar_montage", "input": "relay", "pairs": [["c1", "c0"]]},
        "power": {"type": "bandpower", "input": "bipolar"},
        "detect": {"type": "mad_detector", "input": "power"},
        "stim": {"type": "stimulus_trigger", "input": {"input": "detect", "clock": "power"}, "sham": 0.3},
        "record": {"type": "file_sink", "input": ["bipolar", "power", "stim"], "path": "all.xdf"},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "soak.yaml").write_text(json.dumps({"nodes": nodes}))
        command = [sys.executable, "-m", "neuroflow", "run", "soak.yaml", "--out", "out"]
        run, sizes = (
            psutil.Popen(
                command, cwd=folder, env={**os.environ, "CHAIN_WORK": json.dumps(work)}, stdout=subprocess.DEVNULL
            ),
            [],
        )
        while run.poll() is None:
            with suppress(psutil.Error):
                sizes.append(memory(family(run)))
            time.sleep(0.5)
        summary = json.loads(Path(folder, "out/summary.json").read_text())
    tenths = [np.median(part) for part in np.array_split(sizes, min(10, len(sizes)))]
    lost = work.chunks * work.samples - summary["nodes"]["record"]["inputs"]["bipolar"]
    print(f"{hours:g} h in {summary['seconds']:.0f} s, {summary['outcome']}; {lost} samples lost.")
    print(f"\nPSS of all processes, by tenth of the run: {', '.join(f'{size:.0f}' for size in tenths)} MiB.")


if __name__ == "__main__":
    soak(float(sys.argv[1]) if len(sys.argv) > 1 else 8.0)
