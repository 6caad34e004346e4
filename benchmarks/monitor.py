"""Latency from acquisition to trigger in the closed loop, with and without someone watching, in turns.

The detector is set to fire on nearly every chunk. `python benchmarks/monitor.py ROUNDS CHANNELS` changes the size.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
from playwright.sync_api import sync_playwright

SECONDS, SETTLED = 5, 2
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
DETECTOR_VIEW = {"detect.thresholds": "0,1,2", "power": "0", "detect": "", "stim": ""}


def script(address, run):
    """Ask what the detector's view asks, as a browser on another computer would."""
    opener, known = build_opener(ProxyHandler({})), {name: {"tap": 0, "after": 0} for name in DETECTOR_VIEW}
    with suppress(OSError, HTTPException):
        while run.poll() is None and not json.load(opener.open(f"{address}status"))["outcome"]:
            for name, rows in DETECTOR_VIEW.items():
                query = "".join(f"&{key}={value}" for key, value in known[name].items())
                answer = json.load(opener.open(f"{address}port?name={name}&rows={rows}&step=0.03&count=1000{query}"))
                known[name] |= {ours: answer[key] for ours, key in (("tap", "tap"), ("first", "last")) if key in answer}
                if answer.get("events"):
                    known[name]["after"] = answer["events"][-1]["serial"]
            time.sleep(0.1)
    assert known["stim"]["after"], "the watcher saw no trigger"


def in_browser(page):
    def watch(address, run):
        page.goto(address)
        run.wait()
        assert page.locator("#events tr").count(), "the page saw no trigger"
        page.goto("about:blank")

    return watch


def delays(watch, channels):
    graph = {
        "extends": "closed_loop",
        "nodes": {
            "amp": {"duration": SECONDS, "channels": channels},
            "detect": {"history": 0.5, "alpha": 0.01},
            "stim": {"refractory": 0, "quota": None},
            "triggers": {"input": "stim.delivery"},
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "loop.yaml").write_text(json.dumps(graph))
        command = [sys.executable, "-m", "neuroflow", "run", "loop.yaml", "--out", "out", *["--monitor"] * bool(watch)]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as run:
            for line in run.stdout:
                if found := re.search(r"the monitor is at (\S+)", line):
                    watch(found[1], run)
        assert run.returncode == 0
        rows = csv.DictReader(Path(folder, "out/triggers.tsv").read_text().splitlines(), delimiter="\t")
        return [1000 * float(row["delay"]) for row in rows if float(row["onset"]) >= SETTLED]


def main(rounds=3, channels=16):
    with sync_playwright() as playwright:
        watchers = {"no monitor": None, "the page's requests, from a script": script}
        if chromium := shutil.which("chromium"):
            root = hasattr(os, "geteuid") and os.geteuid() == 0
            flags = [*FLAGS.split(), "--disable-sync"]
            browser = playwright.chromium.launch(executable_path=chromium, args=flags, chromium_sandbox=not root)
            watchers["the page, in Chromium on the same cores"] = in_browser(browser.new_page())
        found, names = {name: [] for name in watchers}, list(watchers)
        for turn in range(rounds):
            for name in np.roll(names, turn):
                found[name] += delays(watchers[name], channels)
    base = np.percentile(found["no monitor"], [50, 95])
    print("| Watcher | Triggers | Median, ms | Ratio | 95th percentile, ms | Ratio |\n|---|---|---|---|---|---|")
    for name, values in found.items():
        middle, late = np.percentile(values, [50, 95])
        print(f"| {name} | {len(values)} | {middle:.2f} | {middle / base[0]:.2f} | {late:.2f} | {late / base[1]:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
