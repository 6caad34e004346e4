"""Peak memory and CPU time to write and read a recording, and one ten times as long.

Memory is what Python and NumPy allocate, by tracemalloc. Time is taken in a pass of its own.
"""

import struct
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from neuroflow import Description, Event, Events, Inlet, Signal
from neuroflow.formats import open_reader, writer_for
from neuroflow.node import Context

CHANNELS, RATE, SECONDS = 64, 512, 60
STREAM = Description([f"A{number}" for number in range(CHANNELS)], RATE)
SECOND = np.random.default_rng(0).normal(0, 30, (CHANNELS, RATE))


def write(path: Path, seconds: int) -> None:
    signal = Inlet("input", "amp", "signal", description=STREAM)
    events = Inlet("input", "task", "events", description=STREAM.events())
    context = Context()
    context.overwrite = True
    writer = writer_for(path)(path, [signal, events], context)
    writer.attach(signal)
    writer.attach(events)
    for second in range(seconds):
        writer.write(Signal(SECOND, second + np.arange(RATE) / RATE, second * RATE), signal)
        if second % 5 == 0:
            writer.write(Events([Event(second, "stimulus")]), events)
    writer.close()


def make_trc(path: Path, seconds: int) -> None:
    """neuroflow does not write TRC, so this makes the least that a reader needs."""
    electrode = struct.Struct("<2x6s6s5ih8xH82x")
    zones = {
        "ORDER": np.arange(CHANNELS, dtype="<u2").tobytes(),
        "LABCOD": b"".join(
            electrode.pack(n.encode(), b"G2", 0, 65535, 32768, -3200, 3200, 0, 1) for n in STREAM.channels
        ),
    }
    names = (
        "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,EVENT A,EVENT B,TRIGGER"
    )
    header = bytearray(b"* MICROMED  Brain-Quick file *".ljust(640, b"\0"))
    for number, name in enumerate(names.split(",")):
        content = zones.get(name, b"")
        struct.pack_into("<8sII", header, 176 + 16 * number, name.ljust(8).encode(), len(header), len(content))
        header += content
    struct.pack_into("<I4H", header, 138, len(header), CHANNELS, 2 * CHANNELS, RATE, 2)
    header[175] = 4
    with path.open("wb") as file:
        file.write(header)
        for _ in range(seconds):
            file.write((SECOND.T * 10 + 32768).astype("<u2").tobytes())


def read(path: Path, seconds: int) -> None:
    samples = sum(len(message) for message in open_reader(path).read() if isinstance(message, Signal))
    assert samples == seconds * RATE


def measure(work: Callable[[], None]) -> tuple[float, float]:
    start = time.process_time()
    work()
    spent = time.process_time() - start
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20, spent


def rows(path: Path) -> Iterator[str]:
    results: dict[str, list[tuple[float, float]]] = {}
    for seconds in (SECONDS, 10 * SECONDS):
        if path.suffix == ".trc":
            make_trc(path, seconds)
        else:
            results.setdefault("write", []).append(measure(partial(write, path, seconds)))
        results.setdefault("read", []).append(measure(partial(read, path, seconds)))
    for task, ((short, _), (long, spent)) in results.items():
        yield f"| {task} `{path.suffix}` | {short:.1f} | {long:.1f} | {long / short:.2f} | {10 * SECONDS / spent:.0f} |"


if __name__ == "__main__":
    print(f"| {CHANNELS} channels, {RATE} Hz | MiB, {SECONDS} s | MiB, {10 * SECONDS} s | Ratio | Times real time |")
    print("|---|---|---|---|---|")
    for ending in ("edf", "bdf", "xdf", "vhdr", "trc"):
        with tempfile.TemporaryDirectory() as folder:
            print("\n".join(rows(Path(folder, f"recording.{ending}"))), flush=True)
