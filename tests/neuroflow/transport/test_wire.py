import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroflow import Description, Epochs, Event, Events, Gap, Signal
from neuroflow.transport import spool
from neuroflow.transport.wire import End, Mark, WireError, decode, encode

SIGNAL = Signal(np.arange(6, dtype=np.float32).reshape(2, 3), [0.5, 0.6, 0.7], 5, 9.25, 3.0)
EVENT = Event(0.1, "é\n", 2.0, {"channel": "A'1", "n": 3, "x": 0.1, "none": None})


def test_a_signal_frame_is_a_msgpack_header_and_the_raw_samples():
    frame = encode(SIGNAL, 7, 8, True)
    (length,) = struct.unpack_from("<I", frame)
    assert msgpack.unpackb(frame[4 : 4 + length]) == [1, 7, 8, True, 0, 3.0, 4, 2, 3, 5, 9.25, 0.5, 0.7]
    assert frame.endswith(struct.pack("<3d6f", 0.5, 0.6, 0.7, *range(6)))
    found = decode(frame)[3]
    assert (found.data.dtype, found.data.flags.writeable, found.data.flags.aligned) == (
        np.float32,
        False,
        True,
    )
    assert (found.index, found.clock, found.data.tolist()) == (5, 9.25, SIGNAL.data.tolist())


@pytest.mark.parametrize(
    "message",
    [
        Description(["a", "EOG"], 999.412, positions=[(1, 2, 3), None]),
        Gap(1, 2, 3, "x"),
        Mark(0.1),
        End(True),
    ],
)
def test_other_messages_come_back_equal(message):
    assert decode(encode(message, 1, 2)) == (1, 2, False, message)


def test_events_and_epochs_keep_their_details():
    assert list(decode(encode(Events([EVENT])))[3]) == [EVENT]
    epochs = decode(encode(Epochs(np.ones((1, 2, 3)), [EVENT], [4.0])))[3]
    assert (epochs.events, epochs.data.shape, epochs.newest) == ((EVENT,), (1, 2, 3), 4.0)


@given(st.integers(0, len(encode(SIGNAL)) - 1), st.binary(min_size=1, max_size=9))
def test_a_cut_or_padded_frame_is_refused(cut, extra):
    for frame in (encode(SIGNAL)[:cut], encode(SIGNAL) + extra):
        with pytest.raises(WireError):
            decode(frame)


def test_another_version_is_refused():
    frame = bytearray(encode(SIGNAL))
    frame[5] = 2
    with pytest.raises(WireError, match="version is 2"):
        decode(bytes(frame))


@given(st.lists(st.booleans(), max_size=200))
def test_a_spool_keeps_the_order_across_memory_and_files(puts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "MEMORY", 1500)
        patch.setattr(spool, "_SEGMENT", 100)
        queue, model = spool.Spool(), []
        for number, put in enumerate([True] * 12 + puts):
            if put:
                queue.append(Mark(number))
                model.append(Mark(number))
            elif model:
                assert queue.popleft() == model.pop(0)
        assert [queue.popleft() for _ in range(len(queue))] == model
