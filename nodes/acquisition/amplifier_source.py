"""The source for live signal, whichever device gives it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Literal, Protocol

from pydantic import Field, NonNegativeInt, PositiveFloat

from neuroflow import Description, Events, NodeError, Signal, Source, Wait
from neuroflow.errors import suggest
from neuroflow.streams import MAX_CHANNELS

from .simulated_device import SimulatedDevice, Simulation
from .simulated_head import describe_scalp
from .simulated_oddball import ODDBALL
from .simulated_scalp import ARTIFACTS, Scalp
from .simulated_signal import Intracranial

_MOST_VALUES_A_CHUNK = 2**22


class Device(Protocol):
    """What `amplifier_source` asks of a driver. Making one touches no hardware."""

    description: Description
    live: bool

    @property
    def labels(self) -> Sequence[str]:
        """The labels that its events can bear, where that is known."""

    def read(self, samples: int | None) -> Iterator[Signal | Events | Wait]:
        """Yield so many samples, or go on for ever; events come no later than the signal of their time."""


class AmplifierSource(Source):
    """Acquire signal from an amplifier, with its markers on `.events`.

    The `simulated` device gives one of three kinds of `signal`, and on `.events` the true onset and duration of
    all that happens in it. Its samples depend on `signal`, `seed`, `channels` and `rate` alone.

    `intracranial` is 1/f noise with 50 Hz mains. Every 6.5 to 10.5 s, its first eight channels go into an `up`
    or `down` state of gamma power for about 2 s.

    `scalp` is 1/f noise that neighbouring electrodes share, with alpha at the back of the head and four
    artifacts: `blink`, `eye_movement` (a glance to one side), `muscle` and `heartbeat`. Electrodes with 10-10
    names lie roughly where they should, and others are spread over the head.

    `p300` is `scalp` during an oddball task. About every 0.6 s a flash evokes a visual response. One in five is a
    `target`, which adds a P300 of about 18 µV at Pz, 0.32 s later; the others are `nontarget`.
    """

    outputs = {"main": Signal, "events": Events}

    device: str = "simulated"
    """The kind of amplifier. There is only `simulated`."""
    address: str | None = None
    """The amplifier's `host:port`. The simulated one has none."""
    duration: PositiveFloat | None = None
    """Seconds of signal after which to stop, to the sample; by default it goes on until Ctrl-C."""
    signal: Literal["intracranial", "scalp", "p300"] = "intracranial"
    """What the simulated device gives."""
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | Annotated[list[str], Field(min_length=1)] | None = None
    """Names, or how many. By default `intracranial` has A1 to A8 and B1 to B8, and `scalp` the 10-20
    electrodes with Fpz and Oz, an EOG and an ECG. A count gives electrodes only."""
    rate: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """Samples a second. By default `intracranial` has 512 and `scalp` 256."""
    chunk: Annotated[int, Field(ge=1)] | None = None
    """Samples in each simulated chunk; by default those of 1/32 s."""
    speed: PositiveFloat | Literal["max"] = 1.0
    """How many times real time the simulation runs. At `max` it waits for its readers, as a file does."""
    seed: NonNegativeInt = 0
    """Fixes the simulated signal and its events."""

    def validate(self) -> None:
        if self.device not in _DEVICES:
            raise NodeError(f'there is no device "{self.device}".{suggest(self.device, _DEVICES)}', "device")
        self._device = _DEVICES[self.device](self)
        rate = self._device.description.rate
        self._samples = None if self.duration is None else round(self.duration * rate)
        if self._samples == 0:
            raise NodeError(
                f"duration {self.duration:g} s is less than a sample at {rate:g} Hz. Lengthen it.", "duration"
            )

    def declare(self) -> dict[str, Description]:
        if self.device == "simulated" and self.address:
            self.context.warn(f'the signal is simulated: address "{self.address}" is not used.')
        signal = self._device.description
        events = Description(kind="events", labels=self._device.labels, source_rate=signal.rate)
        return {"main": signal, "events": events}

    def produce(self) -> Iterator[Any]:
        for item in self._device.read(self._samples):
            yield {"events": item} if isinstance(item, Events) else item

    def is_live(self) -> bool:
        return self._device.live

    def expected_duration(self) -> float | None:
        return None if self._samples is None else self._samples / self._device.description.rate


def _simulated(node: AmplifierSource) -> Device:
    speed = None if isinstance(node.speed, str) else node.speed
    device = SimulatedDevice(_SIGNALS[node.signal](node), node.chunk, speed)
    longest = _MOST_VALUES_A_CHUNK // len(device.description.channels)
    if node.chunk is not None and node.chunk > longest:
        raise NodeError(f"chunk {node.chunk} is too long for these channels. Use {longest} or less.", "chunk")
    return device


_SIGNALS: dict[str, Callable[[AmplifierSource], Simulation]] = {
    "intracranial": lambda node: Intracranial(node.channels or 16, node.rate or 512.0, node.seed),
    "scalp": lambda node: Scalp(describe_scalp(node.channels, node.rate or 256.0), node.seed),
    "p300": lambda node: Scalp(describe_scalp(node.channels, node.rate or 256.0), node.seed, (*ARTIFACTS, ODDBALL)),
}
_DEVICES: dict[str, Callable[[AmplifierSource], Device]] = {"simulated": _simulated}
