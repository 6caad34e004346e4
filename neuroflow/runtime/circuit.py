"""The nodes of one process, wired to each other directly and to other processes by edges."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..graph.plan import Edge, Plan
from ..node import Source
from ..ports import port_name
from ..transport.edge import Post, Receiver, Sender
from ..transport.link import Link
from ..transport.spool import FrameFile
from .driver import Driver
from .job import Job
from .reporting import Reporter, node_status
from .source_driver import SourceDriver


class Circuit:
    """`post_to` gives the way to the process of a node elsewhere; `collect_credit` reads what has come back."""

    def __init__(
        self,
        job: Job,
        plan: Plan,
        names: list[str],
        link: Link,
        post_to: Callable[[str], Post],
        collect_credit: Callable[[], None],
    ) -> None:
        self._collect_credit = collect_credit
        self.drivers: dict[str, Driver] = {}
        self.reporters: dict[str, Reporter] = {}
        self.senders: dict[int, Sender] = {}
        self.receivers: dict[int, Receiver] = {}
        self.edges: dict[int, Edge] = {}
        self.congested: set[Sender] = set()
        self._collected: list[FrameFile] = []
        for name in names:
            self._add_node(job, plan, name, link)
        numbered = list(enumerate(plan.edges, job.token))
        # A port serves its sinks last, since the other readers may be on their way to a stimulus.
        for number, edge in sorted(numbered, key=lambda entry: plan.nodes[entry[1].consumer].is_sink):
            if edge.producer in names or edge.consumer in names:
                self._add_edge(plan, number, edge, post_to)
        for name, driver in self.drivers.items():
            for port in driver.ports.values():
                if (collected := port_name(name, port.name)) in job.collect:
                    self._collected.append(FrameFile(job.collected(collected)))
                    port.outlets.append(self._collected[-1].append)
        self._reach: dict[str, set[Sender]] = {name: set() for name in names}
        for number, edge in reversed(numbered):
            if number in self.senders:
                self._reach[edge.producer].add(self.senders[number])
            elif edge.producer in names:
                self._reach[edge.producer] |= self._reach[edge.consumer]
        self.sources = {name: d for name, d in self.drivers.items() if isinstance(d, SourceDriver)}

    def has_room(self, name: str) -> bool:
        """Whether all that a node's output would reach has room for more.

        Holding back just these nodes, and never the whole process, is what keeps fused nodes from deadlock.
        """
        return self.congested.isdisjoint(self._reach[name])

    def is_done(self) -> bool:
        return (
            all(driver.finished for driver in self.drivers.values())
            and all(sender.done for sender in self.senders.values())
            and all(receiver.done for receiver in self.receivers.values())
        )

    def status(self) -> dict[str, Any]:
        """The counters of each node."""
        nodes = {}
        for name, driver in self.drivers.items():
            senders = {str(self.edges[n]): s for n, s in self.senders.items() if self.edges[n].producer == name}
            nodes[name] = node_status(driver, self.reporters[name], {e: s.gaps for e, s in senders.items()})
            nodes[name]["waited"] = {edge: sender.waited() for edge, sender in senders.items()}
        return nodes

    def close(self) -> None:
        """Close whatever is still open, in order of flow, so that fused sinks get all there is."""
        for driver in self.drivers.values():
            driver.close(failed=True)
        for sender in self.senders.values():
            sender.abandon()
        for file in self._collected:
            file.close()

    def _add_node(self, job: Job, plan: Plan, name: str, link: Link) -> None:
        node, planned = plan.create(name), plan.nodes[name]
        reporter = self.reporters[name] = Reporter(name, link, job.overwrite, self._on_busy)
        node.context, reporter.folder = reporter, plan.folder
        driver = SourceDriver if isinstance(node, Source) else Driver
        self.drivers[name] = driver(node, planned.kinds, planned.marked, reporter.fault, plan.folder)
        self.drivers[name].on_control = reporter.control

    def _add_edge(self, plan: Plan, number: int, edge: Edge, post_to: Callable[[str], Post]) -> None:
        self.edges[number] = edge
        if edge.consumer in self.drivers:
            outlet: Any = partial(self.drivers[edge.consumer].push, edge.inlet)
            if edge.producer not in self.drivers:
                self.receivers[number] = Receiver(number, post_to(edge.producer), outlet)
                return
        else:
            buffer = plan.buffer(edge)
            overflow = partial(
                self.reporters[edge.producer].warn,
                f'"{edge.consumer}" is more than {buffer or 0:g} s behind "{edge.source}", so it is losing data.',
            )
            sender = Sender(
                number, post_to(edge.consumer), buffer, plan.folder, self._on_congestion, overflow, self._collect_credit
            )
            self.senders[number], outlet = sender, sender.send
        self.drivers[edge.producer].ports[edge.port].outlets.append(outlet)

    def _on_congestion(self, sender: Sender, congested: bool) -> None:
        (self.congested.add if congested else self.congested.discard)(sender)

    def _on_busy(self, busy: bool) -> None:
        for receiver in self.receivers.values():
            receiver.grant(busy)
