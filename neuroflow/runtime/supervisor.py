"""Starting a run's workers together, watching them, and ending the run in good order."""

import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from ..node import now
from ..transport.link import Link, connect
from .job import Job
from .launchers import Launcher
from .ledger import Ledger

SLOW_CALL = 10.0
"""Seconds in one call after which a node is named in a warning, and no longer waited for in a failed run."""
_KILL_AFTER = 1.5


@dataclass
class _Process:
    name: str
    nodes: list[str]
    link: Link | None = None
    address: str = ""
    reached: set[str] = field(default_factory=set)
    """Which of hello, ready, started and done it has said."""
    code: int | None = None
    exited: float | None = None
    hung_up: float | None = None
    ended: bool = False
    progress: Any = None
    progressed: float = field(default_factory=now)
    running: tuple[str, str] | None = None
    named: bool = False


class Supervisor:
    """Everything that happens reaches `run` through one queue, from reader threads and signal handlers."""

    def __init__(self, job: Job, ledger: Ledger, listener: socket.socket) -> None:
        self._job, self._ledger, self._listener = job, ledger, listener
        self._events: SimpleQueue[tuple[Callable[..., None], tuple[Any, ...]]] = SimpleQueue()
        self._processes = {name: _Process(name, nodes) for name, nodes in job.processes.items()}
        self._launcher = Launcher()
        self._going = self._stopping = self._wound_down = self._over = False
        self._kill_at: float | None = None

    def interrupt(self, at_once: bool = False) -> None:
        """Drain the graph, or stop without draining. Safe in a signal handler."""
        self._events.put((self._on_interrupt, (at_once,)))

    def note(self, text: str) -> None:
        """Log a warning. Safe in a signal handler."""
        self._events.put((self._ledger.log, ("warning", text)))

    def exited(self, process: str | None, code: int | None) -> None:
        self._events.put((self._on_exit, (process, code)))

    def run(self, launcher: Launcher) -> None:
        """Return when every worker has ended."""
        self._launcher = launcher
        acceptor = threading.Thread(target=self._accept, daemon=True)
        acceptor.start()
        try:
            for name in self._processes:
                launcher.start(name)
            next_look = now() + min(0.25, self._ledger.observer.interval)
            while not all(process.ended for process in self._processes.values()):
                with suppress(Empty):
                    handler, arguments = self._events.get(timeout=max(0.0, next_look - now()))
                    handler(*arguments)
                if now() >= next_look:
                    self._look()
                    next_look = now() + (0.25 if self._stopping else self._ledger.observer.interval)
        finally:
            self._over = True
            with suppress(OSError):
                connect(self._job.supervisor).close()
                acceptor.join()
            for process in self._processes.values():
                if process.link is not None:
                    process.link.close()

    def _accept(self) -> None:
        while True:
            connection, _ = self._listener.accept()
            if self._over:
                connection.close()
                return
            threading.Thread(target=self._read, args=(Link(connection),), daemon=True).start()

    def _read(self, link: Link) -> None:
        messages = iter(link)
        word, hello = next(messages, ("", {}))
        if word != "hello" or hello.get("token") != self._job.token or self._over:
            link.close()
            return
        process = self._processes[hello["process"]]
        self._events.put((self._on_hello, (process, link, hello)))
        for word, fields in messages:
            self._events.put((self._on_message, (process, word, fields)))
        self._events.put((self._on_hang_up, (process,)))

    def _tell_all(self, word: str, **fields: Any) -> None:
        for process in self._processes.values():
            if process.link is not None and process.hung_up is None:
                process.link.send(word, **fields)

    def _on_hello(self, process: _Process, link: Link, hello: dict[str, Any]) -> None:
        process.link, process.address = link, hello["address"]
        self._ledger.log("debug", f'process "{process.name}" has pid {hello["pid"]}')
        if self._stopping:
            link.send("abort")
        self._on_message(process, "hello", {})

    def _on_message(self, process: _Process, word: str, fields: dict[str, Any]) -> None:
        if word == "log":
            self._ledger.log(**fields)
        elif word == "journal":
            self._ledger.journal(**fields)
        elif word == "fault":
            self._fault([fields["node"]], fields["text"], fields["details"])
        elif word in ("status", "done"):
            self._note_status(process, fields)
        process.reached.add(word)
        if self._stopping or not all(word in other.reached for other in self._processes.values()):
            return
        # Sources go only once every edge has carried a greeting both ways and every node knows the origin.
        if word == "hello":
            self._tell_all("connect", addresses={n: p.address for p in self._processes.values() for n in p.nodes})
        elif word == "ready":
            self._ledger.origin = now()
            self._tell_all("start", origin=self._ledger.origin)
        elif word == "started":
            self._going = True
            self._tell_all("go")
            self._ledger.log("info", f"running; the run folder is {self._ledger.plan.folder}")

    def _note_status(self, process: _Process, status: dict[str, Any]) -> None:
        self._ledger.nodes.update(status["nodes"])
        self._ledger.refused[process.name] = status["refused"]
        progress = status["turns"], [(node["inputs"], node["outputs"]) for node in status["nodes"].values()]
        process.running = status["running"]
        busy = any(node["busy"] for node in status["nodes"].values())
        if progress != process.progress or busy or not process.running:
            process.progress, process.progressed, process.named = progress, now(), False
        if not self._wound_down and self._ledger.only_listeners_left():
            self._wound_down = True
            self._tell_all("stop")

    def _on_hang_up(self, process: _Process) -> None:
        process.hung_up = now()
        if "done" in process.reached or process.code is not None or type(self._launcher) is Launcher:
            self._end(process)

    def _on_exit(self, name: str | None, code: int | None) -> None:
        for process in self._processes.values():
            if process.name == name:
                process.code = code
                process.exited = now()
            if name in (process.name, None) and (process.link is None or process.hung_up):
                self._end(process)

    def _end(self, process: _Process) -> None:
        if process.ended:
            return
        process.ended = True
        if "done" in process.reached or self._kill_at is not None:
            return
        self._fault(process.nodes, _last_words(process.code))
        if self._going:
            self._tell_all("gone", nodes=process.nodes)

    def _fault(self, nodes: list[str], text: str, details: str = "") -> None:
        ledger = self._ledger
        fatal = not self._going or any(ledger.plan.nodes[name].options.on_error == "stop" for name in nodes)
        for name in nodes:
            ledger.fault(name, text, fatal, details)
        if fatal:
            self._stop()

    def _on_interrupt(self, at_once: bool) -> None:
        self._ledger.interrupted = True
        if at_once and self._kill_at is None:
            self._ledger.fault(None, "stopped at once; what was still on its way is not saved.", fatal=True)
            self._abort()
        elif not self._stopping:
            self._ledger.log("info", "stopping: draining the graph. Press Ctrl-C again to stop at once.")
            self._stop()

    def _stop(self) -> None:
        if not self._going:
            self._abort()
        elif not self._stopping:
            self._stopping = True
            self._tell_all("stop")

    def _abort(self) -> None:
        self._stopping = True
        self._kill_at = self._kill_at or now() + _KILL_AFTER
        self._tell_all("abort")

    def _look(self) -> None:
        self._tell_all("status")
        self._ledger.observer.update(self._ledger)
        for process in self._processes.values():
            if process.ended:
                continue
            # The exit and the hang-up come together, unless the forkserver died or a node's child has the link.
            if (since := process.hung_up or process.exited) and now() - since > 1.0:
                self._end(process)
            elif self._kill_at is not None and now() > self._kill_at:
                self._launcher.kill(process.name)
            elif process.link is not None and now() - process.progressed > SLOW_CALL:
                self._name_hung(process)

    def _name_hung(self, process: _Process) -> None:
        ledger = self._ledger
        if not process.named:
            process.named = True
            node, where = process.running or (process.nodes[0], "")
            ledger.log("warning", f"it has not answered for {SLOW_CALL:g} s{where}.", node)
        is_sink = any(not ledger.plan.nodes[name].kinds for name in process.nodes)
        if any(fault["fatal"] for fault in ledger.faults) and not is_sink:
            self._launcher.kill(process.name)


def _last_words(code: int | None) -> str:
    if code is None:
        return "its process ended unexpectedly."
    if code >= 0:
        return f"its process exited with status {code}."
    with suppress(ValueError):
        return f"its process was killed by {signal.Signals(-code).name}."
    return f"its process was killed by signal {-code}."
