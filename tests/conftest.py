import contextlib
import json
import os
import re
import secrets
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from hypothesis import HealthCheck, settings

from neuroflow import Gap
from neuroflow.formats import read_stream

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside recordings (`data/`) and expected outputs (`reference/`)."""
    folder = os.environ.get("NEUROFLOW_TEST_DATA")
    if not folder:
        pytest.skip("NEUROFLOW_TEST_DATA does not name the folder of outside recordings")
    return Path(folder).resolve()


def wait_until(condition, seconds=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def accounted(path, port):
    """How many samples of a ramp came and how many lie in gaps, checking that each is in exactly one."""
    reached = came = 0
    for message in read_stream(path, port):
        if isinstance(message, Gap):
            assert round(message.start * 1000) == reached
            reached += message.count
        else:
            assert message.index == reached
            assert np.array_equal(message.data[0], np.arange(reached, reached + len(message)))
            reached, came = reached + len(message), came + len(message)
    return came, reached - came


class Command:
    """The `neuroflow` command, running in a folder with its output in files."""

    def __init__(self, folder, number, arguments, env=None, prefix=()):
        self.folder = folder / (arguments[arguments.index("--out") + 1] if "--out" in arguments else ".")
        self._out, self._err = folder / f"stdout{number}", folder / f"stderr{number}"
        self._mark = secrets.token_hex(8)
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-m", "neuroflow", *arguments],
                cwd=folder,
                stdout=out,
                stderr=err,
                env={**os.environ, **(env or {}), "TEST_RUN_MARK": self._mark},
                start_new_session=True,
            )

    out = property(lambda self: self._out.read_text("utf-8"))
    err = property(lambda self: self._err.read_text("utf-8"))
    log = property(lambda self: (self.folder / "run.log").read_text("utf-8"))
    summary = property(lambda self: json.loads((self.folder / "summary.json").read_text("utf-8")))

    @property
    def status(self):
        return self.process.wait(90)

    def wait_for(self, text, times=1):
        def said():
            ended = self.process.poll() is not None
            found = (self.out + self.err).count(text) >= times
            assert found or not ended, f"it ended without saying {text!r}:\n{self.out}{self.err}"
            return found

        wait_until(said)
        return self

    def pid_of(self, process):
        return int(re.findall(rf'process "{process}" has pid (\d+)', self.log)[-1])

    def survivors(self):
        """The processes that this command started, and itself, that still run."""
        alive = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_RUN_MARK") == self._mark:
                    alive.append(process)
        return alive


class Lab:
    """A working folder that has the nodes of `lab_nodes.py`, as the types `Ramp`, `Cue` and so on."""

    wait_until, accounted = staticmethod(wait_until), staticmethod(accounted)

    def __init__(self, folder):
        self.folder, self.commands = folder, []

    def graph(self, nodes, **sections):
        file = Path(__file__).with_name("lab_nodes.py")
        named = {name: dict(node) for name, node in nodes.items()}
        for node in named.values():
            if node["type"][0].isupper():
                node["type"] = f"{file}:{node['type']}"
        return {**sections, "nodes": named}

    def write(self, nodes, name="study.yaml", **sections):
        (self.folder / name).write_text(yaml.safe_dump(self.graph(nodes, **sections), sort_keys=False))
        return name

    def command(self, *arguments, **options):
        self.commands.append(Command(self.folder, len(self.commands), list(map(str, arguments)), **options))
        return self.commands[-1]

    def start(self, nodes, *arguments, **options):
        return self.command("run", self.write(nodes), "--out", f"out{len(self.commands)}", *arguments, **options)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lab = Lab(tmp_path)
    yield lab
    for command in lab.commands:
        for process in command.survivors():
            with contextlib.suppress(psutil.Error):
                process.kill()
        command.process.wait()
