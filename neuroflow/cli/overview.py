"""What `check` says of a good graph: each edge's stream, and each path's built-in delay."""

from ..errors import quoted
from ..graph.plan import Edge, Plan
from ..node import MAIN
from ..ports import port_name
from ..streams import LATE, Description, Late
from .display import columns, counted, printable


def overview(plan: Plan) -> str:
    lines = [f"{plan.name}: no mistakes in {counted(len(plan.nodes), 'node')}."]
    edges = [[str(edge), _stream(plan.nodes[edge.producer].descriptions[edge.port])] for edge in plan.edges]
    read = {edge.source for edge in plan.edges}
    edges += [
        [f"{name} (not read)", _stream(node.descriptions[MAIN])]
        for name, node in plan.nodes.items()
        if MAIN in node.kinds and not any(port_name(name, port) in read for port in node.kinds)
    ]
    lines += ["", "Edges", *columns(edges)]
    waiting = [
        name
        for name, node in plan.nodes.items()
        if any(plan.nodes[edge.producer].descriptions[edge.port] is LATE for edge in node.edges)
    ]
    if paths := _paths(plan, waiting):
        lines += ["", "Built-in delay", *columns([["path", "look-ahead", "window lag"], *paths])]
    if waiting:
        late_source = any(node.is_source and node.descriptions.get(MAIN) is LATE for node in plan.nodes.values())
        advice = " To check now, declare an amplifier's channels and rate." if late_source else ""
        lines += [
            "",
            f"Not checked yet: the channels, rates and delays of {quoted(waiting)}. Their input is described only "
            f"once the graph runs, and is checked then.{advice}",
        ]
    return printable("\n".join(lines))


def _stream(stream: Description | Late) -> str:
    if stream is LATE:
        return "described once the graph runs"
    if stream.kind == "events":
        return f"events{': ' + _some(list(stream.labels)) if stream.labels else ''}"
    shape = f"epochs of {stream.epoch_samples} samples, " if stream.kind == "epochs" else ""
    return f"{shape}{counted(len(stream.channels), 'channel')} at {stream.rate:g} Hz: {_some(list(stream.channels))}"


def _some(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])


def _paths(plan: Plan, waiting: list[str]) -> list[list[str]]:
    """The slowest path from a source through each input of each node that only sinks read."""
    slowest: dict[str, tuple[float, float, list[str]]] = {}

    def through(edge: Edge) -> tuple[float, float, list[str]]:
        ahead, lag, path = slowest[edge.producer]
        node, producer = plan.nodes[edge.consumer], plan.nodes[edge.producer]
        if producer.is_source and producer.kinds[edge.port] == "signal":
            ahead = 0.0  # What a source declares is the lateness of its events.
        return ahead + node.look_ahead, lag + node.window_lag, [*path, node.name]

    for name, node in plan.nodes.items():
        start = (node.look_ahead, node.window_lag, [name])
        slowest[name] = max(map(through, node.edges), key=lambda path: path[0] + path[1], default=start)
    inner = {edge.producer for edge in plan.edges if not plan.nodes[edge.consumer].is_sink}
    ends = [e for e in plan.edges if e.consumer not in inner and not plan.nodes[e.consumer].is_sink]
    return [
        [" -> ".join(path), *("not known yet" if set(path) & set(waiting) else f"{delay:.3f} s" for delay in delays)]
        for *delays, path in map(through, ends)
    ]
