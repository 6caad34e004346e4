"""A source with all that a monitor must point out."""

import numpy as np

from neuroflow import Description, Event, Events, Signal, Source, Wait, now

MARKUP = "<img src=x onerror=alert(1)>"


class Ailing(Source):
    """Its second channel is flat and its third saturated. It falls silent while its run folder has a file `mute`."""

    outputs = {"main": Signal, "events": Events}
    channels: int = 4
    rate: int = 256

    def declare(self):
        names = ["<b>A1</b>", MARKUP, *(f"A{n + 1}" for n in range(2, self.channels))]
        return Description(names, self.rate)

    def is_live(self):
        return True

    def produce(self):
        random, size, began, start = np.random.default_rng(0), self.rate // 16, now(), 0
        while True:
            if (self.context.folder / "mute").exists():
                yield Wait(now() + 0.1)
                continue
            times = np.arange(start, start := start + size) / self.rate
            data = random.normal(0, 10, (self.channels, size)) + 20 * np.sin(2 * np.pi * 10 * times)
            data[1], data[2] = 0, np.clip(5000 * np.sin(2 * np.pi * times), -3200, 3200)
            yield Wait(began + times[-1])
            if start % self.rate == 0:
                yield {"events": Events([Event(times[0], MARKUP, details={"note": "<script>x</script>"})])}
            yield Signal(data, times)
