"""The chain on ezmsg: shared memory sized for the chunk, zero-copy subscribers, the lightest message."""

import asyncio
import time
from itertools import pairwise

import ezmsg.core as ez
from chain_work import WORK, Stamps, noise

BUFFER = max(2**16, 2 * 4 * WORK.channels * WORK.samples)


class Emit(ez.Unit):
    OUTPUT = ez.OutputStream(tuple, buf_size=BUFFER)

    @ez.publisher(OUTPUT)
    async def produce(self):
        data = noise()
        await asyncio.sleep(WORK.settle)
        began = time.perf_counter()
        for count in range(WORK.chunks):
            if WORK.paced:
                await asyncio.sleep(began + (count + 1) * WORK.period - time.perf_counter())
            yield self.OUTPUT, (time.perf_counter(), count, data)


class Relay(ez.Unit):
    INPUT = ez.InputStream(tuple)
    OUTPUT = ez.OutputStream(tuple, buf_size=BUFFER)

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def relay(self, message):
        yield self.OUTPUT, message


class Measure(ez.Unit):
    INPUT = ez.InputStream(tuple)

    async def initialize(self):
        self.stamps = Stamps()

    @ez.subscriber(INPUT)
    async def take(self, message):
        self.stamps.add(message[0])
        if message[1] == WORK.chunks - 1:
            self.stamps.save()
            raise ez.NormalTermination


if __name__ == "__main__":
    units = [Emit(), *(Relay() for _ in range(WORK.relays)), Measure()]
    ez.run(
        components={f"N{number}": unit for number, unit in enumerate(units)},
        connections=[(one.OUTPUT, other.INPUT) for one, other in pairwise(units)],
        process_components=None if WORK.fused else units,
    )
