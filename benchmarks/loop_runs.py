"""The closed loop from an amplifier's last byte to the UDP trigger, with this process at both ends."""

import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from select import select

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import trc_files

CHANNELS, SAMPLES, RATE = 128, 16, 512
FILLING = 5 * RATE // SAMPLES


def packet(kind, body):
    return b"MICM" + struct.pack("<HI", kind, len(body)) + body


def connect(port):
    deadline = time.monotonic() + 30
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port))
        except ConnectionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def measure_loop(fused, chunks):
    """Milliseconds for each trigger of `closed_loop_micromed`, recording all 128 channels meanwhile.

    The thresholds are drawn in so far that most packets trigger, and there is no refractory time.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as triggers:
        triggers.bind(("127.0.0.1", 0))
        settings = [f"amp.address=127.0.0.1:{port}", f"stim.send=udp://127.0.0.1:{triggers.getsockname()[1]}"]
        settings += ["detect.history=3", "detect.alpha=0.2", "stim.refractory=0", "stim.quota=null"]
        settings += [f"{name}.run.process=loop" for name in ("amp", "bipolar", "power", "detect", "stim") if fused]
        command = [sys.executable, "-m", "neuroflow", "run", "closed_loop_micromed", *(f"--set={s}" for s in settings)]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            try:
                with connect(port) as amplifier:
                    amplifier.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    amplifier.sendall(packet(0, trc_files.header([f"A{n + 1}" for n in range(CHANNELS)])))
                    return play(amplifier, triggers, chunks)
            finally:
                run.terminate()


def play(amplifier, triggers, chunks):
    """A trigger is matched to its packet by its stream time, so a late one counts in full."""
    random, sent, arrivals = np.random.default_rng(0), [], []
    began = time.perf_counter()
    for count in range(FILLING + chunks):
        due = began + (count + 1) * SAMPLES / RATE
        data = packet(1, trc_files.samples(random.normal(32768, 300, (CHANNELS, SAMPLES))))
        time.sleep(max(0.0, due - time.perf_counter()))
        sent.append(time.perf_counter())
        amplifier.sendall(data)
        while select([triggers], [], [], max(0.0, due + 0.9 * SAMPLES / RATE - time.perf_counter()))[0]:
            arrivals.append((time.perf_counter(), float(triggers.recv(1000).split(b"\t")[2]), count))
    arrived, stream_time, latest = np.array(arrivals).T
    steps = np.round((stream_time - stream_time[0]) * RATE / SAMPLES)
    packets = (steps + (latest - steps).min()).astype(int)
    return 1000 * (arrived - np.array(sent)[packets])[packets >= FILLING]
