"""What every process of a run is told."""

import os
import secrets
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import zmq

from ..graph.checking import check
from ..graph.loading import load
from ..graph.plan import Plan
from ..transport.link import pack, unpacker
from ..transport.mailbox import LOOPBACK


@dataclass
class Job:
    """Plain data, so that it reaches a fresh interpreter without a pickle."""

    graph: dict[str, Any]
    folder: str
    private: str
    """A folder that only this user can enter, for sockets and collected outputs."""
    processes: dict[str, list[str]]
    overwrite: bool = False
    collect: list[str] = field(default_factory=list)
    """The ports whose messages the caller wants back."""
    restarts: bool = True
    """False inline, where there is no process to start again."""
    host: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    supervisor: Any = None
    token: int = field(default_factory=lambda: secrets.randbits(62))
    """Edges are numbered from this secret on, so a stranger on loopback cannot pass for one."""
    import_path: list[str] = field(default_factory=lambda: list(map(os.path.abspath, sys.path)))

    def socket_path(self, name: str) -> str | None:
        """A path for a local socket, or None where loopback tcp must serve."""
        path = os.path.join(self.private, name)
        fits = len(os.fsencode(self.private)) + 16 <= zmq.IPC_PATH_MAX_LEN
        wanted = os.environ.get("NEUROFLOW_TRANSPORT") != "tcp" and sys.platform != "win32"
        return path if wanted and zmq.has("ipc") and fits else None

    def new_mailbox(self) -> str:
        path = self.socket_path(secrets.token_hex(6))
        return f"ipc://{path}" if path else LOOPBACK

    def collected(self, port: str) -> Path:
        return Path(self.private, f"collected-{self.collect.index(port)}")

    def save(self) -> Path:
        path = Path(self.private, "job")
        path.write_bytes(pack(asdict(self)))
        return path

    @classmethod
    def load(cls, path: Path) -> "Job":
        reader = unpacker()
        reader.feed(path.read_bytes())
        return cls(**reader.unpack())

    def plan(self) -> Plan:
        """Check the graph again in a fresh interpreter, which also imports all that its nodes need."""
        sys.path[:] = dict.fromkeys([*self.import_path, *sys.path])
        return check(load(self.graph), Path(self.folder), self.overwrite, False, self.host, self.facts)
