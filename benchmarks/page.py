"""Install the peers, run the benchmarks, and write what they print into docs/performance.md.

Name some sections to run only those: `make bench ONLY="chain asr"`.
"""

import os
import platform
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil
from chain_runs import HERE, PEERS

PAGE = HERE.parent / "docs/performance.md"
REQUIREMENTS = {"ezmsg": ["ezmsg>=3.10.0b5", "numpy"], "timeflux": ["timeflux"], "mne-denoise": ["mne-denoise"]}
TUTORIAL = Path(os.environ.get("NEUROFLOW_TEST_DATA", "."), "data/eeg/eeglab_data.set")
SECTIONS = {
    "chain": [PAGE.with_name("performance.png")],
    "detection": [],
    "reaction": [],
    "monitor": [],
    "asr": [],
    "ica": [TUTORIAL],
    "sparse": [],
    "files": [],
    "sleep": [],
    "soak": [],
}


def install(peer):
    """Give a peer an environment of its own, and return its version."""
    python = PEERS / peer / "bin/python"
    if not (PEERS / peer / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS / peer], check=True)
        # mne-denoise is timed in one process with neuroflow, so the two share their libraries.
        alone = ["--no-deps"] * (peer == "mne-denoise")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *alone, *REQUIREMENTS[peer]], check=True)
        (PEERS / peer / "installed").touch()
    asking = f"from importlib.metadata import version; print(version({peer!r}))"
    return f"{peer} {subprocess.check_output([python, '-c', asking], text=True).strip()}"


def machine(peers):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    size = psutil.virtual_memory().total / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {size:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}. Peers: {', '.join(peers)}.\n"
    )


def put(name, text):
    start, stop = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = PAGE.read_text("utf-8").partition(start)
    PAGE.write_text(f"{before}{start}{text.strip()}\n{rest[rest.index(stop) :]}", "utf-8")


def main(names):
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No section is called {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    put("machine", machine([install(peer) for peer in REQUIREMENTS]))
    borrowed = sysconfig.get_path("purelib", vars={"base": PEERS / "mne-denoise"})
    for name in names or SECTIONS:
        if name == "ica" and not TUTORIAL.exists():
            print(f"ica is left as it is: it needs {TUTORIAL}; see NEUROFLOW_TEST_DATA.")
            continue
        print(f"{name} ...", flush=True)
        environment = {**os.environ, **({"PYTHONPATH": borrowed} if name == "asr" else {})}
        command = [sys.executable, HERE / f"{name}.py", *SECTIONS[name]]
        put(name, printed := subprocess.check_output(command, env=environment, encoding="utf-8"))
        print(printed)


if __name__ == "__main__":
    main(sys.argv[1:])
