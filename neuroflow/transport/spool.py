"""Messages on disk: a queue that moves there when it grows, and a plain file of them."""

import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from struct import Struct, error
from typing import IO, Any

from ..streams import Epochs, Events, Signal
from .wire import WireError, decode, encode

MEMORY = 16 * 2**20
"""Bytes that one spool keeps in memory."""

_LENGTH = Struct("<I")
_SEGMENT = 64 * 2**20


def weight(message: Any) -> int:
    """Roughly the bytes that a message occupies."""
    if isinstance(message, Signal | Epochs):
        return 512 + message.data.nbytes + message.times.nbytes
    return 512 * (1 + len(message)) if isinstance(message, Events) else 512


class Spool:
    """Messages in order. The files have no name, so they vanish however the process ends.

    They lie in `folder`, the run folder as a rule, since the temporary folder is often held in memory.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._memory: deque[Any] = deque()
        self._bytes = 0
        # Several files, so that a queue which never quite empties still gives its space back.
        self._files: deque[IO[bytes]] = deque()
        self._read_at = 0
        self._on_disk = 0

    def __len__(self) -> int:
        return len(self._memory) + self._on_disk

    def append(self, message: Any) -> None:
        if not self._on_disk and self._bytes < MEMORY:
            self._memory.append(message)
            self._bytes += weight(message)
            return
        if not self._files or self._files[-1].seek(0, 2) >= _SEGMENT:
            self._files.append(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
        _write(self._files[-1], message)
        self._on_disk += 1

    def popleft(self) -> Any:
        if self._memory:
            message = self._memory.popleft()
            self._bytes -= weight(message)
            return message
        file = self._files[0]
        file.seek(self._read_at)
        message = _read(file)
        self._read_at = file.tell()
        self._on_disk -= 1
        if self._read_at == file.seek(0, 2):
            self._files.popleft().close()
            self._read_at = 0
        return message

    def clear(self) -> None:
        self._memory.clear()
        while self._files:
            self._files.pop().close()
        self._bytes = self._read_at = self._on_disk = 0


class FrameFile:
    """Messages that one process writes and another reads afterwards."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab")

    def append(self, message: Any) -> None:
        _write(self._file, message)

    def close(self) -> None:
        self._file.close()

    @staticmethod
    def read(path: Path) -> Iterator[Any]:
        """The messages up to the end, or up to where the writer was cut off."""
        with suppress(FileNotFoundError, error, WireError), path.open("rb") as file:
            while True:
                yield _read(file)


def _write(file: IO[bytes], message: Any) -> None:
    frame = encode(message)
    file.write(_LENGTH.pack(len(frame)))
    file.write(frame)


def _read(file: IO[bytes]) -> Any:
    return decode(file.read(*_LENGTH.unpack(file.read(_LENGTH.size))))[3]
