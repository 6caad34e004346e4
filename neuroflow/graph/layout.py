"""Where a graph's nodes and edges go in a picture: flow from left to right, and a band for each host.

It is the layered method of Sugiyama, Tagawa and Toda (1981), written here because Graphviz is no Python package.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean
from typing import Any

from .plan import Plan

Plain = Iterable[Mapping[str, Any]]
Point = tuple[float, float]
_Slot = tuple[str, ...]
"""A place in a column: `(node,)`, or `(producer, consumer, column)` for an edge that passes through."""

MARGIN = 16.0
_TITLE, _PASSAGE, _SPACE = 22.0, 8.0, 14.0


@dataclass(frozen=True)
class Box:
    """A rectangle in pixels, by its top left corner."""

    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Route:
    """The one line for all edges between two nodes. `path` is SVG path data; `label` is a free point on it."""

    producer: str
    consumer: str
    edges: list[Mapping[str, Any]]
    points: list[Point]
    path: str
    label: Point


@dataclass(frozen=True)
class Layout:
    """In pixels. `hosts` is empty for a graph that names none."""

    width: float
    height: float
    nodes: dict[str, Box]
    hosts: dict[str, Box]
    routes: list[Route]


def outline(plan: Plan) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """A plan as the plain nodes and edges that `layout` and `draw` take."""
    nodes = [{"name": n.name, "type": n.type, "host": n.host, "process": n.process} for n in plan.nodes.values()]
    edges = [
        {
            "producer": edge.producer,
            "port": edge.port,
            "consumer": edge.consumer,
            "input": edge.name,
            "kind": plan.nodes[edge.producer].kinds.get(edge.port, ""),
        }
        for edge in plan.edges
    ]
    return nodes, edges


def layout(nodes: Plain, edges: Plain, width: float = 130, height: float = 46, gap: float = 64) -> Layout:
    """Place boxes of one size, with `gap` pixels between columns. No line crosses a box.

    A node has a `name` and perhaps a `host`; an edge has a `producer` and a `consumer`. Other keys are ignored, and
    so is an edge whose end is not among the nodes.
    """
    host_of = {node["name"]: node.get("host") or "" for node in nodes}
    bundles: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for edge in edges:
        if edge["producer"] in host_of and edge["consumer"] in host_of:
            bundles.setdefault((edge["producer"], edge["consumer"]), []).append(edge)
    column = _columns(list(host_of), list(bundles))
    count = max(column.values(), default=0) + 1
    bands: dict[str, list[list[_Slot]]] = {host: [[] for _ in range(count)] for host in dict.fromkeys(host_of.values())}
    for name, host in host_of.items():
        bands[host][column[name]].append((name,))
    chains: dict[tuple[str, str], list[_Slot]] = {}
    for start, end in bundles:
        chains[start, end] = [(start,)]
        for between in range(column[start] + 1, column[end]):
            chains[start, end].append((start, end, str(between)))
            bands[host_of[start]][between].append(chains[start, end][-1])
        chains[start, end].append((end,))
    middle, spans = _rows(bands, [link for chain in chains.values() for link in pairwise(chain)], height)

    def left(index: int) -> float:
        return MARGIN * (2 if any(bands) else 1) + index * (width + gap)

    def on_side(own: _Slot, other: _Slot, others: list[_Slot]) -> float:
        """Lines fan out along a box's side, in the order of their other ends."""
        order = sorted(others, key=middle.__getitem__)
        return middle[own] + (order.index(other) - (len(order) - 1) / 2) * min(10, (height - 8) / len(order))

    routes = []
    for (start, end), chain in chains.items():
        leaving = [other[1] for other in chains.values() if other[0] == chain[0]]
        arriving = [other[-2] for other in chains.values() if other[-1] == chain[-1]]
        points = [(left(column[start]) + width, on_side(chain[0], chain[1], leaving))]
        for index, slot in enumerate(chain[1:-1], column[start] + 1):
            points += [(left(index), middle[slot]), (left(index) + width, middle[slot])]
        points.append((left(column[end]), on_side(chain[-1], chain[-2], arriving)))
        a, b = points[1:3] if len(points) > 2 else points
        label = ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2)
        routes.append(Route(start, end, bundles[start, end], points, _curve(points), label))
    total = left(count - 1) + width + left(0)
    return Layout(
        total,
        max((bottom for _, bottom in spans.values()), default=0) + MARGIN,
        {name: Box(left(column[name]), middle[name,] - height / 2, width, height) for name in host_of},
        {host: Box(MARGIN, top, total - 2 * MARGIN, bottom - top) for host, (top, bottom) in spans.items() if host},
        routes,
    )


def _columns(names: list[str], links: list[tuple[str, str]]) -> dict[str, int]:
    """Each node goes one past its last feeder, and a source just before its first reader."""
    feeders = {name: [start for start, end in links if end == name] for name in names}
    column: dict[str, int] = {}
    for name in TopologicalSorter(feeders).static_order():
        column[name] = max((column[feeder] + 1 for feeder in feeders[name]), default=0)
    for name in names:
        if not feeders[name]:
            column[name] = min((column[end] - 1 for start, end in links if start == name), default=0)
    return column


def _rows(
    bands: dict[str, list[list[_Slot]]], links: list[tuple[_Slot, _Slot]], height: float
) -> tuple[dict[_Slot, float], dict[str, tuple[float, float]]]:
    """The height of each slot's middle, and the top and bottom of each band."""
    before: dict[_Slot, list[_Slot]] = {}
    for start, end in links:
        before.setdefault(end, []).append(start)
    middle: dict[_Slot, float] = {}
    spans, top = {}, MARGIN
    for host, columns in bands.items():
        own: dict[_Slot, float] = {}
        for slots in columns:
            wanted = {slot: fmean([own[o] for o in before.get(slot, []) if o in own] or [0]) for slot in slots}
            for slot in slots:
                # A node follows the nodes that feed it, not the long lines, so that a chain stays straight.
                if direct := [own[o] for o in before.get(slot, []) if o in own and len(o) == 1]:
                    wanted[slot] = min(direct)
            floor = -float("inf")
            for slot in sorted(slots, key=lambda slot: (wanted[slot], len(slot))):
                half = (height if len(slot) == 1 else _PASSAGE) / 2
                own[slot] = max(wanted[slot], floor + half)
                floor = own[slot] + half + _SPACE
        first = top + (_TITLE + MARGIN / 2 if host else 0) + height / 2
        middle |= {slot: first + y for slot, y in own.items()}
        bottom = first + max(y + (height if len(slot) == 1 else _PASSAGE) / 2 for slot, y in own.items())
        spans[host] = (top, bottom + (MARGIN if host else 0))
        top = spans[host][1] + MARGIN / 2
    return middle, spans


def _curve(points: list[Point]) -> str:
    steps = [
        f"C{(x0 + x1) / 2:g} {y0:g} {(x0 + x1) / 2:g} {y1:g} {x1:g} {y1:g}" for (x0, y0), (x1, y1) in pairwise(points)
    ]
    return f"M{points[0][0]:g} {points[0][1]:g}" + "".join(steps)
