"""The wire format: one frame a message, a msgpack header and then the raw samples.

A frame is a little-endian u32 with the header's length, the header, zeros up to a multiple of 16 bytes, and
for signals and epochs the float64 times followed by the values, row by row and little-endian. The header is
the list `[version, edge, sequence number, acknowledgement wanted, tag, fields...]`.
"""

from dataclasses import asdict, astuple, dataclass
from struct import Struct
from typing import Any, TypeAlias

import msgpack
import numpy as np

from ..streams import Description, Epochs, Event, Events, Gap, Signal

VERSION = 1
MAX_FRAME = 256 * 2**20


@dataclass(frozen=True, slots=True)
class Mark:
    """A watermark: everything up to and including `time` has been sent."""

    time: float


@dataclass(frozen=True, slots=True)
class End:
    """The last message of an edge. `failed` says that the stream broke off."""

    failed: bool = False


@dataclass(frozen=True, slots=True)
class Hello:
    """The first message of an edge. Its acknowledgement shows that both directions work."""


@dataclass(frozen=True, slots=True)
class Credit:
    """Receiver to sender: everything up to the frame's sequence number is dealt with.

    `busy` asks a live sender to keep all it has, however long the wait.
    """

    busy: bool = False


Message: TypeAlias = Description | Signal | Events | Epochs | Gap | Mark | End | Hello | Credit


class WireError(ValueError):
    """A frame is not one of ours."""


_LENGTH = Struct("<I")
_PADDING = [bytes(count) for count in range(16)]
_DTYPES: dict[int, Any] = {4: np.dtype("<f4"), 8: np.dtype("<f8")}
_TIMES = _DTYPES[8]
_SIGNAL, _EVENTS, _EPOCHS, _DESCRIPTION = range(4)
_PLAIN: dict[int, Any] = {4: Gap, 5: Mark, 6: End, 7: Hello, 8: Credit}
_PLAIN_TAGS = {plain: tag for tag, plain in _PLAIN.items()}
# The packer holds the interpreter's lock for a whole call, so threads can share it.
_pack = msgpack.Packer(unicode_errors="surrogateescape").pack
_unpack = msgpack.unpackb


def encode(message: Any, edge: int = 0, sequence: int = 0, wants_credit: bool = False) -> bytes:
    """The frame for a message."""
    kind = type(message)
    arrays: tuple[Any, ...] = ()
    fields: tuple[Any, ...]
    if kind is Signal:
        data = message.data
        arrays = (message.times, data)
        fields = (_SIGNAL, message.acquired, data.itemsize, data.shape, message.index, message.clock)
    elif kind is Mark:
        fields = (_PLAIN_TAGS[Mark], float(message.time))
    elif kind is Events:
        fields = (_EVENTS, message.acquired, _rows(message.events))
    elif kind is Epochs:
        data = message.data
        arrays = (message.times, data)
        fields = (_EPOCHS, message.acquired, data.itemsize, data.shape, _rows(message.events))
    elif kind is Description:
        fields = (_DESCRIPTION, asdict(message))
    else:
        fields = (_PLAIN_TAGS[kind], *astuple(message))
    header = _pack((VERSION, edge, sequence, wants_credit, *fields))
    size = len(header)
    return b"".join((_LENGTH.pack(size), header, _PADDING[-(size + 4) % 16], *arrays))


def decode(frame: bytes) -> tuple[int, int, bool, Message]:
    """The edge, the sequence number, whether an acknowledgement is wanted, and the message."""
    try:
        stop = 4 + _LENGTH.unpack_from(frame)[0]
        version, edge, sequence, wants_credit, tag, *fields = _unpack(
            frame[4:stop], unicode_errors="surrogateescape"
        )
        if version != VERSION or type(edge) is not int or type(sequence) is not int:
            raise ValueError(
                f"its version is {version!r:.20}, ours is {VERSION}, or its numbers are not whole"
            )
        start = stop + -stop % 16
        message: Any
        if tag == _SIGNAL:
            # Built without the constructor's checks, which the sender made; this runs for every chunk.
            message = Signal.__new__(Signal)
            message.acquired, width, shape, message.index, message.clock = fields
            _, count = shape
            message.times, message.data = _arrays(frame, start, count, width, shape)
        elif tag == _EVENTS:
            message = Events((Event(*row) for row in fields[1]), fields[0])
        elif tag == _EPOCHS:
            acquired, width, shape, rows = fields
            times, data = _arrays(frame, start, shape[0], width, shape)
            message = Epochs(data, (Event(*row) for row in rows), times, acquired)
        elif tag == _DESCRIPTION:
            message = Description(**fields[0])
        else:
            message = _PLAIN[tag](*fields)
    except Exception as error:
        raise WireError(f"malformed message: {error}") from None
    return edge, sequence, wants_credit, message


def _rows(events: tuple[Event, ...]) -> list[Any]:
    return [(event.time, event.label, event.duration, dict(event.details)) for event in events]


def _arrays(frame: bytes, start: int, count: int, width: int, shape: list[int]) -> tuple[Any, Any]:
    values = start + 8 * count
    data = np.ndarray(shape, _DTYPES[width], frame, values)
    if values + data.nbytes != len(frame):
        raise ValueError("its length does not fit its shape")
    return np.ndarray(count, _TIMES, frame, start), data
