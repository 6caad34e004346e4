"""The floor: the chain on bare pyzmq and msgpack, with blocking receives and no guarantee."""

import os
import time

import msgpack
import numpy as np
import zmq
from chain_work import WORK, Stamps, noise


def stage(number):
    context, last = zmq.Context(), WORK.relays + 1
    if number > 0:
        inbox = context.socket(zmq.PULL)
        inbox.bind(f"ipc://{number}")
    if number < last:
        outbox = context.socket(zmq.PUSH)
        outbox.immediate = True
        outbox.connect(f"ipc://{number + 1}")
    data, stamps = noise(), Stamps()
    time.sleep(WORK.settle if number == 0 else 0)
    began = time.perf_counter()
    for count in range(WORK.chunks):
        if number == 0:
            if WORK.paced:
                time.sleep(max(0.0, began + (count + 1) * WORK.period - time.perf_counter()))
            header = {"stamp": time.perf_counter(), "shape": data.shape, "index": count * WORK.samples}
        else:
            header = msgpack.unpackb(inbox.recv())
            data = np.frombuffer(inbox.recv(), np.float32).reshape(header["shape"])
        if number < last:
            outbox.send(msgpack.packb(header), zmq.SNDMORE)
            outbox.send(data)
        else:
            stamps.add(header["stamp"])
    if number == last:
        stamps.save()
    context.destroy(linger=5000)


if __name__ == "__main__":
    for position in range(WORK.relays + 2):
        if not os.fork():
            stage(position)
            os._exit(0)
    for _ in range(WORK.relays + 2):
        os.wait()
