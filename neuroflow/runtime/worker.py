"""The loop of one process. The inline executor is one worker that holds every node."""

import os
import threading
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any

from ..graph.plan import Plan
from ..node import now
from ..streams import Signal
from ..transport.edge import Post, Receiver
from ..transport.link import Link, connect
from ..transport.mailbox import Mailbox, descriptor
from ..transport.wire import Credit, WireError, decode
from .circuit import Circuit
from .job import Job
from .reporting import running_node
from .source_driver import SourceDriver

_LAST_WORDS = 0.25  # Seconds for the last frames of a dead process to come through.
_STEPS = 16  # Source steps between two looks at the mailbox.


class Worker:
    """Runs the nodes of `process` in the calling thread, while a second thread listens to the supervisor.

    That thread calls `on_leave(orphaned)` when the worker must end promptly, whatever its nodes are doing.
    """

    def __init__(self, job: Job, plan: Plan, process: str, on_leave: Callable[[bool], None]) -> None:
        self.closing = False
        self._job, self._plan, self._process, self._on_leave = job, plan, process, on_leave
        self._link = Link(connect(job.supervisor))
        self._mailbox = Mailbox(job.new_mailbox())
        self._thread = threading.get_ident()
        self._commands: deque[tuple[str, dict[str, Any]]] = deque()
        self._circuit: Circuit | None = None
        self._addresses: dict[str, str] = {}
        self._sources: dict[str, SourceDriver] = {}
        self._held: dict[Receiver, str] = {}
        self._dying: dict[Receiver, float] = {}
        self._early: list[bytes] = []
        self._started = self._aborted = False
        self._turns = self._refused = 0

    def run(self) -> None:
        """Work until every node has ended and its readers have acknowledged that."""
        link = self._link
        link.send(
            "hello",
            token=self._job.token,
            process=self._process,
            pid=os.getpid(),
            address=self._mailbox.address,
        )
        listener = threading.Thread(target=self._listen, daemon=True)
        listener.start()
        complete = False
        try:
            self._turn_until(lambda: self._circuit is not None)
            if (circuit := self._circuit) is not None:
                self._turn_until(lambda: all(sender.ready for sender in circuit.senders.values()))
                link.send("ready")
                self._turn_until(lambda: self._started and circuit.is_done())
            complete = True
        finally:
            self.closing = True
            if self._circuit is not None:
                self._circuit.close()
            self._mailbox.close(at_once=self._aborted or not complete)
            link.send("done" if complete else "status", **self._status())
            link.close(patience=None)
            listener.join()

    def command(self, word: str, **fields: Any) -> None:
        """Have the loop obey something at its next turn. Any thread may call this."""
        self._commands.append((word, fields))
        self._mailbox.wake()

    def _listen(self) -> None:
        for word, fields in self._link:
            if word == "status":
                self._link.send("status", **self._status())
                continue
            self.command(word, **fields)
            if word == "abort":
                self._on_leave(False)
        if not self.closing:
            self.command("stop")
            self._on_leave(True)

    def _status(self) -> dict[str, Any]:
        circuit = self._circuit
        return {
            "nodes": circuit.status() if circuit else {},
            "running": running_node(self._thread, circuit.drivers.values()) if circuit else None,
            "turns": self._turns,
            "refused": self._refused,
        }

    def _turn_until(self, condition: Callable[[], bool]) -> None:
        while not self._aborted and not condition():
            self._turns += 1
            if self._commands:
                word, fields = self._commands.popleft()
                getattr(self, f"_obey_{word}")(**fields)
            elif self._held and self._release():
                pass
            elif self._sources or self._dying:
                self._serve_sources()
            else:
                take, receive = self._take, self._mailbox.receive
                while take(receive()):
                    pass

    def _take(self, frame: bytes, hold: bool = False) -> bool:
        """Deal with a frame. Returns whether it was a chunk that changed nothing for the loop."""
        circuit = self._circuit
        if not frame:
            return False
        if circuit is None:
            self._early.append(frame)
            return False
        try:
            number, sequence, wants_credit, message = decode(frame)
        except WireError:
            self._refused += 1
            return False
        if type(message) is Credit and number in circuit.senders:
            circuit.senders[number].credit(sequence, message)
        elif (receiver := circuit.receivers.get(number)) is None or not receiver.arrive(sequence):
            self._refused += 1
        elif hold or receiver.waiting or (circuit.congested and not circuit.has_room(circuit.edges[number].consumer)):
            receiver.waiting.append((sequence, wants_credit, message))
            self._held[receiver] = circuit.edges[number].consumer
        else:
            receiver.take(sequence, wants_credit, message)
            return type(message) is Signal and not (self._commands or self._held)
        return False

    def _collect_credit(self) -> None:
        """Empty the mailbox from within a node's call. Data has to wait its turn."""
        while self._mailbox.has_frame():
            self._take(self._mailbox.receive(), hold=True)

    def _release(self) -> bool:
        """Deliver one message that was held back, if its node has room again."""
        assert self._circuit is not None
        for receiver, name in self._held.items():
            if self._circuit.has_room(name):
                # It goes to the back of the queue, so that no input starves the others.
                del self._held[receiver]
                if not receiver.done:
                    receiver.take(*receiver.waiting.popleft())
                if receiver.waiting and not receiver.done:
                    self._held[receiver] = name
                return True
        return False

    def _serve_sources(self) -> None:
        mailbox = self._mailbox
        for _ in range(_STEPS):
            if (source := self._due_source()) is None or self._commands:
                break
            source.step()
        sleepers = [s for name, s in self._sources.items() if s.wait is not None and self._may_step(name)]
        waits = [source.wait for source in sleepers if source.wait is not None]
        readable = [readable for wait in waits for readable in wait.readable]
        until = min([*(wait.until for wait in waits if wait.until is not None), *self._dying.values(), inf])
        if self._due_source() is not None or self._forget_finished():
            until = -inf
        if until > -inf or readable:
            ready = mailbox.wait(None if until == inf else max(0.0, until - now()), readable)
            for source in sleepers if ready else ():
                if source.wait is not None and any(descriptor(r) in ready for r in source.wait.readable):
                    source.wait = None
        if not mailbox.has_frame():
            self._bury()
        for _ in range(_STEPS):
            if not mailbox.has_frame():
                break
            self._take(mailbox.receive())

    def _may_step(self, name: str) -> bool:
        assert self._circuit is not None
        return not self._sources[name].finished and self._circuit.has_room(name)

    def _due_source(self) -> SourceDriver | None:
        """Of the sources that may go on, the one furthest behind, which keeps merges short of memory."""
        due = None
        for name, source in self._sources.items():
            wait = source.wait
            awake = wait is None or (not wait.readable if wait.until is None else wait.until <= now())
            if awake and (due is None or source.time < due.time) and self._may_step(name):
                due = source
        return due

    def _forget_finished(self) -> bool:
        count = len(self._sources)
        self._sources = {name: source for name, source in self._sources.items() if not source.finished}
        if len(self._sources) < count:
            self._link.send("status", **self._status())
        return len(self._sources) < count

    def _bury(self) -> None:
        assert self._circuit is not None
        for receiver in [receiver for receiver, until in self._dying.items() if until <= now()]:
            del self._dying[receiver]
            if not receiver.done:
                receiver.break_off()
                self._held[receiver] = self._circuit.edges[receiver.number].consumer

    def _post_to(self, node: str) -> Post:
        return self._mailbox.post_to(self._addresses[node])

    def _obey_connect(self, addresses: dict[str, str]) -> None:
        self._addresses = addresses
        names = self._job.processes[self._process]
        circuit = self._circuit = Circuit(self._job, self._plan, names, self._link, self._post_to, self._collect_credit)
        for sender in circuit.senders.values():
            sender.greet()
        for driver in circuit.drivers.values():
            driver.open()
        while self._early:
            self._take(self._early.pop(0))

    def _obey_start(self, origin: float) -> None:
        assert self._circuit is not None
        self._started = True
        for reporter in self._circuit.reporters.values():
            reporter.origin = origin
        self._link.send("started")

    def _obey_go(self) -> None:
        assert self._circuit is not None
        self._sources = dict(self._circuit.sources)
        for source in self._sources.values():
            source.start()

    def _obey_stop(self) -> None:
        self._aborted |= not self._started
        for source in self._circuit.sources.values() if self._circuit and self._started else ():
            source.catch_up()
            source.stop()

    def _obey_abort(self) -> None:
        self._aborted = True

    def _obey_gone(self, nodes: list[str]) -> None:
        assert self._circuit is not None
        self._mailbox.forget(self._addresses[nodes[0]])
        for number, edge in self._circuit.edges.items():
            if edge.consumer in nodes:
                self._circuit.senders[number].abandon()
            elif edge.producer in nodes:
                self._dying[self._circuit.receivers[number]] = now() + _LAST_WORDS
