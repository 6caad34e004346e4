"""The floor: the same chain on bare pyzmq and msgpack, with blocking receives and no guarantee."""

import os
import sys
import time

import msgpack
import numpy as np
import zmq


def stage(number, folder, channels, samples, rate, chunks, paced):
    context = zmq.Context()
    if number > 0:
        inbox = context.socket(zmq.PULL)
        inbox.bind(f"ipc://{folder}/{number}")
    if number < 4:
        outbox = context.socket(zmq.PUSH)
        outbox.immediate = True
        outbox.connect(f"ipc://{folder}/{number + 1}")
    if number == 0:
        data = np.random.default_rng(0).normal(size=(channels, samples)).astype(np.float32)
        time.sleep(0.3)  # There is no handshake to say that the others are connected.
        began = time.perf_counter()
    stamps = []
    for count in range(chunks):
        if number == 0:
            if paced:
                time.sleep(max(0.0, began + (count + 1) * samples / rate - time.perf_counter()))
            header = {"stamp": time.perf_counter(), "shape": data.shape, "index": count * samples}
        else:
            header = msgpack.unpackb(inbox.recv())
            data = np.frombuffer(inbox.recv(), np.float32).reshape(header["shape"])
        if number < 4:
            outbox.send(msgpack.packb(header), zmq.SNDMORE)
            outbox.send(data)
        else:
            stamps.append((header["stamp"], time.perf_counter()))
    if stamps:
        np.save(f"{folder}/stamps.npy", stamps)
    context.destroy(linger=5000)


if __name__ == "__main__":
    for position in range(5):
        if not os.fork():
            stage(position, sys.argv[1], *map(int, sys.argv[2:]))
            os._exit(0)
    for _ in range(5):
        os.wait()
