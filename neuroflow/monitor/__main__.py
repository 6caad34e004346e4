"""The monitor's process. It reads how to reach the run from its standard input, and prints the page's address."""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import msgpack

from ..transport.link import Link, connect
from .board import Board
from .server import Server
from .taps import Taps

_NICENESS = 10
_LAST_LOOK = 0.6
"""Seconds that an open page gets to learn how the run ended."""


def main(door: Any, token: int, private: str) -> None:
    _yield_to_the_run()
    try:
        link = Link(connect(door))
    except OSError:
        return  # The run is over already.
    link.send("watch", token=token)
    messages = iter(link)
    word, graph = next(messages, ("", {}))
    if word != "graph":
        return
    # The door is a path just where ipc works.
    address = f"ipc://{os.path.join(private, 'monitor')}" if isinstance(door, str) else "tcp://127.0.0.1:*"
    taps = Taps(link, address)
    board = Board(graph, taps)
    server = Server(board, taps)
    for job in (taps.receive, server.serve_forever):
        threading.Thread(target=job, daemon=True).start()
    print(server.address, flush=True)
    for _, status in messages:
        board.update(status)
        taps.expire()
        link.send("seen", in_view=board.in_view)
    if board.in_view:
        time.sleep(_LAST_LOOK)


def _yield_to_the_run() -> None:
    """Threads inherit this, so it comes before the first. A batch process never pre-empts another on waking."""
    with suppress(OSError):
        if sys.platform != "win32":
            os.nice(_NICENESS)
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


if __name__ == "__main__":
    main(**msgpack.unpackb(sys.stdin.buffer.read(), unicode_errors="surrogateescape"))
    os._exit(0)  # Without waiting for the threads that serve.
