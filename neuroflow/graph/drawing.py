"""A graph as an SVG picture, which stands alone or goes inside a page."""

from html import escape

from ..node import MAIN
from .layout import Plain, Route, layout

_INK, _FAINT = "#1c2733", "#5b6876"
_LINES = {"signal": ("#2b6cb0", "none"), "events": ("#c05621", "5 3"), "epochs": ("#2f855a", "1.5 3")}
_LONGEST = 28


def draw(nodes: Plain, edges: Plain) -> str:
    """The picture of nodes and edges in the form that `layout.outline` gives.

    A node has a `name`, and may have a `type`, `host` and `process`. An edge has a `producer` and a `consumer`, and
    may have a `port`, the `input` that it feeds and the `kind` of its stream.
    """
    nodes, edges = list(nodes), list(edges)
    processes = [node.get("process") or node["name"] for node in nodes]
    lines = {
        node["name"]: [node["name"], str(node.get("type") or "").replace("\\", "/").rpartition("/")[2]]
        + [f"process {process}"] * (processes.count(process) > 1)
        for node, process in zip(nodes, processes, strict=True)
    }
    longest = min(_LONGEST, max((len(line) for texts in lines.values() for line in texts), default=0))
    size = max(90, 7 * longest + 16), 14 + 16 * max(map(len, lines.values()), default=2)
    short = [_label(route) for route in layout(nodes, edges).routes if len(route.points) == 2]
    placed = layout(nodes, edges, *size, gap=max([44, *(6 * min(len(label), _LONGEST) + 24 for label in short)]))
    kinds = [kind for kind in _LINES if any(edge.get("kind") == kind for edge in edges)]
    width, height = max(placed.width, 16 + 90 * len(kinds)), placed.height + 20 * bool(kinds)
    parts = [f'<rect width="{width:g}" height="{height:g}" fill="#fff"/>']
    for host, box in placed.hosts.items():
        parts.append(_rectangle(box.x, box.y, box.width, box.height, "#f5f7fa", "#d9e0e8"))
        parts.append(_text(box.x + 10, box.y + 18, f"host {host}", 12, _FAINT, 'font-weight="600"'))
    for route in placed.routes:
        kind, (x, y) = route.edges[0].get("kind", ""), route.points[-1]
        parts.append(_line(route.path, kind))
        parts.append(f'<path d="M{x:g} {y:g}l-7 -3.5v7z" fill="{_LINES.get(kind, [_FAINT])[0]}"/>')
    halo = 'text-anchor="middle" stroke="#fff" stroke-width="3" paint-order="stroke"'
    parts += [_text(r.label[0], r.label[1] - 5, _label(r), 11, _FAINT, halo) for r in placed.routes if _label(r)]
    for name, box in placed.nodes.items():
        parts.append(_rectangle(box.x, box.y, box.width, box.height, "#eaf1f9", "#7d93ab"))
        for row, line in enumerate(lines[name]):
            style = (
                (11, _FAINT, 'text-anchor="middle"') if row else (13, _INK, 'text-anchor="middle" font-weight="600"')
            )
            parts.append(_text(box.x + box.width / 2, box.y + 20 + 16 * row, line, *style))
    for index, kind in enumerate(kinds):
        parts.append(_line(f"M{16 + 90 * index} {height - 14:g}h26", kind))
        parts.append(_text(48 + 90 * index, height - 10, kind, 11, _FAINT))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" role="img" '
        f'viewBox="0 0 {width:g} {height:g}" font-family="system-ui, sans-serif">\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _label(route: Route) -> str:
    """The ports and inputs of a line, unless they are the usual ones."""
    names = []
    for edge in route.edges:
        port, to = edge.get("port", MAIN), edge.get("input", "input")
        source = f".{port}" if port != MAIN else MAIN if len(route.edges) > 1 else ""
        names.append(source if to == "input" else f"{source} as {to}".strip())
    return ", ".join(names)


def _line(path: str, kind: str) -> str:
    colour, dashes = _LINES.get(kind, (_FAINT, "none"))
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.4" stroke-dasharray="{dashes}"/>'


def _rectangle(x: float, y: float, width: float, height: float, fill: str, stroke: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" rx="6" fill="{fill}" stroke="{stroke}"/>'


def _text(x: float, y: float, text: str, size: int, colour: str, more: str = "") -> str:
    text = "".join(sign if sign.isprintable() else "\ufffd" for sign in text)  # XML cannot hold control characters.
    shown = escape(text) if len(text) <= _LONGEST else f"{escape(text[: _LONGEST - 1])}…<title>{escape(text)}</title>"
    return f'<text x="{x:g}" y="{y:g}" font-size="{size}" fill="{colour}" {more}>{shown}</text>'
