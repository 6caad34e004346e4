"""Where triggers go: an output for each scheme that `send` takes."""

import socket
from collections.abc import Callable
from typing import Any, Protocol
from urllib.parse import urlsplit

from neuroflow import Event, NodeError


class Output(Protocol):
    """A way out for triggers. Making one only checks its address."""

    url: str

    def open(self) -> None:
        """Do all that may take time, such as looking up a name."""

    def send(self, trigger: Event) -> None:
        """Pass a trigger on without waiting, or raise `OSError`."""

    def close(self) -> None:
        """Let go of what `open` took, if anything."""


def trigger_line(trigger: Event) -> bytes:
    """One line of UTF-8, with tabs between the number, label, stream time and channel."""
    fields = trigger.details["number"], trigger.label, f"{trigger.time:.6f}", trigger.details["channel"] or ""
    # A label comes from a file or another program, and must not be able to add a field or a line.
    clean = (" ".join(str(field).replace("\t", " ").splitlines()) for field in fields)
    return ("\t".join(clean) + "\n").encode(errors="replace")


class UdpOutput:
    """One datagram a trigger."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._socket: socket.socket | None = None
        self._address: Any = None
        mistake = NodeError(f'send "{url}" needs just a host and a port, as in udp://127.0.0.1:5005.', "send")
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname, parts.port
        except ValueError:
            raise mistake from None
        if not (self._host and self._port) or parts.path.strip("/") or parts.query or "@" in parts.netloc:
            raise mistake

    def open(self) -> None:
        try:
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise NodeError(
                f'the host of send "{self.url}" is unknown. Check its name, or give its IP address.', "send"
            ) from None
        # `localhost` is often ::1 first, while stimulus programs listen on IPv4.
        family, _, _, _, self._address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        # Never connected: a connected socket would spend the next trigger on reporting a refused one.
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, trigger: Event) -> None:
        assert self._socket is not None
        self._socket.sendto(trigger_line(trigger), self._address)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()


_SCHEMES: dict[str, Callable[[str], Output]] = {"udp": UdpOutput}


def output_for(url: str) -> Output:
    """The unopened output that an address names."""
    scheme, separator, _ = url.partition("://")
    if not separator or scheme.lower() not in _SCHEMES:
        known = " or ".join(f"{name}://" for name in _SCHEMES)
        raise NodeError(f'send "{url}" must start with {known}, as in udp://127.0.0.1:5005.', "send")
    return _SCHEMES[scheme.lower()](url)
