"""The link between a supervisor and one of its processes: commands one way, reports the other.

It is a plain stream socket, apart from the data, because the kernel closes it however a process dies, and a
full data queue cannot be mistaken for a death.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import msgpack

MAX_MESSAGE = 64 * 2**20


def plain(value: Any) -> Any:
    """What msgpack and JSON get in place of a value that they do not know."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def pack(value: Any) -> bytes:
    return msgpack.packb(value, default=plain, unicode_errors="surrogateescape")


def unpacker() -> msgpack.Unpacker:
    return msgpack.Unpacker(max_buffer_size=MAX_MESSAGE, strict_map_key=False, unicode_errors="surrogateescape")


def listen(path: str | None) -> tuple[socket.socket, Any]:
    """A listening socket at a path, or else on loopback, and the address to `connect` to."""
    listener = socket.socket(socket.AF_UNIX if path else socket.AF_INET)
    listener.bind(path or ("127.0.0.1", 0))
    listener.listen(512)
    return listener, listener.getsockname()


def connect(address: Any) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET)
    try:
        connection.connect(address if isinstance(address, str) else tuple(address))
    except OSError:
        connection.close()
        raise
    return connection


class Link:
    """Messages are a word and a mapping. Sending never blocks, even on a peer that is frozen."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        if connection.family == socket.AF_INET:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._outgoing: SimpleQueue[bytes | None] = SimpleQueue()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def send(self, word: str, **fields: Any) -> None:
        self._outgoing.put(pack([word, fields]))

    def __iter__(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The messages, until the peer is gone or sends something that is none."""
        messages = unpacker()
        with suppress(OSError, ValueError, TypeError, msgpack.UnpackException):
            while received := self._connection.recv(2**16):
                messages.feed(received)
                for word, fields in messages:
                    yield str(word), dict(fields)

    def close(self, patience: float | None = 1.0) -> None:
        """Hang up, once what was sent is out or `patience` seconds have passed."""
        self._outgoing.put(None)
        self._writer.join(patience)
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)
        self._connection.close()

    def _write(self) -> None:
        with suppress(OSError):
            while (message := self._outgoing.get()) is not None:
                self._connection.sendall(message)
