"""A first-in, first-out queue of messages that moves to disk when it grows."""

import tempfile
from collections import deque
from pathlib import Path
from struct import Struct
from typing import IO, Any

from .wire import decode, encode

MEMORY = 16 * 2**20
"""Bytes that one spool keeps in memory."""

_LENGTH = Struct("<I")
_SEGMENT = 64 * 2**20


def weight(message: Any) -> int:
    """Roughly the bytes that a message occupies."""
    data = getattr(message, "data", None)
    return 512 + (512 * len(getattr(message, "events", ())) if data is None else data.nbytes)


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
        frame = encode(message)
        self._files[-1].write(_LENGTH.pack(len(frame)))
        self._files[-1].write(frame)
        self._on_disk += 1

    def popleft(self) -> Any:
        if self._memory:
            message = self._memory.popleft()
            self._bytes -= weight(message)
            return message
        file = self._files[0]
        file.seek(self._read_at)
        frame = file.read(*_LENGTH.unpack(file.read(_LENGTH.size)))
        self._read_at = file.tell()
        self._on_disk -= 1
        if self._read_at == file.seek(0, 2):
            self._files.popleft().close()
            self._read_at = 0
        return decode(frame)[3]

    def clear(self) -> None:
        self._memory.clear()
        while self._files:
            self._files.pop().close()
        self._bytes = self._read_at = self._on_disk = 0
