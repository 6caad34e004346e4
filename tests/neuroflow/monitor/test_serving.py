"""The monitor's process and its server, beside a real run."""

import os
import signal
import socket
from contextlib import ExitStack

import psutil
import pytest

from neuroflow.monitor.server import LONGEST_PATH, MOST_CONNECTIONS

RAMP = {
    "amp": {"type": "Ramp", "live": True, "samples": 10**7, "chunk": 1},
    "record": {"type": "file_sink", "input": "amp", "path": "raw.xdf"},
}


def tapped(lab, monitor):
    """The query of a page that has been told about the tap on `amp`."""
    tap = lab.wait_until(lambda: monitor.get("port?name=amp").get("tap"))
    return f"port?name=amp&tap={tap}&step=0.01&count=100&rows=0"


def test_only_the_runs_own_page_is_served_and_only_to_read(lab, monitor_of):
    monitor = monitor_of(lab.start(RAMP, "--monitor", "--inline"))
    path, query = monitor.path, tapped(lab, monitor)
    status, _, headers = monitor.request(path, headers={"Origin": f"http://127.0.0.1:{monitor.port}"})
    assert status == 200
    assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    for wrong in ("/", "/status", f"/{'0' * 32}/status", path[:-2] + "/"):
        assert monitor.request(wrong)[0] == 403
    for header in ({"Host": f"lab.example:{monitor.port}"}, {"Origin": "http://lab.example"}, {"Origin": "null"}):
        assert monitor.request(path + "status", headers=header)[0] == 403
    assert {monitor.request(path, method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
    assert {monitor.request(path + name)[0] for name in ("server.py", "../cli/hosts.py", "port?name=no")} == {404}
    for bad in ("rows=1", "rows=-1", "rows=x", "step=nan", "step=0", "count=2001", f"first={10**30}"):
        assert monitor.request(f"{path}{query}&{bad}")[0] == 400
    assert monitor.request(path + "x" * LONGEST_PATH)[0] == 414
    assert monitor.request(path, headers={"Content-Length": "5"})[0] == 413

    process = monitor.process()
    assert {each.laddr.ip for each in process.net_connections()} == {"127.0.0.1"}
    assert process.cmdline()[-2:] == ["-m", "neuroflow.monitor"]
    assert process.nice() == min(19, os.nice(0) + 10)
    assert path.strip("/") not in monitor.run.log

    with ExitStack() as stack:
        address = ("127.0.0.1", monitor.port)
        held = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(MOST_CONNECTIONS + 1)]
        assert held[-1].recv(1) == b""
    monitor.run.process.kill()
    lab.wait_until(lambda: not monitor.run.survivors())


def test_a_tap_ends_when_nobody_asks_and_the_last_status_tells_the_outcome(lab, monitor_of):
    nodes = {**RAMP, "relay": {"type": "Relay", "input": "amp"}}
    monitor = monitor_of(lab.start(nodes, "--monitor", env={"NEUROFLOW_TRANSPORT": "tcp"}))
    assert monitor.get("status")["tapped"] == []
    lab.wait_until(lambda: monitor.get("port?name=relay"))
    assert "relay" in monitor.get("status")["tapped"]
    lab.wait_until(lambda: monitor.get("status")["tapped"] == ["amp"])
    os.killpg(monitor.run.process.pid, signal.SIGINT)
    assert lab.wait_until(lambda: monitor.get("status")["outcome"]) == "complete"
    assert monitor.run.status == 0
    assert not monitor.run.survivors()


@pytest.mark.parametrize("mishap", ["kill", "suspend"])
def test_a_dead_or_frozen_monitor_costs_the_run_nothing(lab, monitor_of, mishap):
    run = lab.start(RAMP, "--monitor")
    monitor = monitor_of(run)
    query = tapped(lab, monitor)
    lab.wait_until(lambda: "values" in monitor.get(query))
    getattr(psutil.Process, mishap)(monitor.process())
    recording = run.folder / "raw.xdf"
    size = recording.stat().st_size
    # For a frozen one, more chunks than the tap's queues hold.
    lab.wait_until(lambda: recording.stat().st_size > size + 100_000 * (mishap == "suspend"))
    if mishap == "kill":
        run.wait_for("the monitor has ended. The run goes on without it.")
    run.process.send_signal(signal.SIGINT)
    assert run.status == 0
    assert lab.accounted(recording, "amp") == (run.summary["nodes"]["amp"]["outputs"]["amp"], 0)
    assert not run.survivors()
