"""How the run stands, put as the page shows it: each node's state and figures, and the troubles in words."""

from collections import deque
from math import inf
from typing import Any

from ..node import MAIN, now
from ..ports import port_name
from .taps import LEASE, Taps

SILENT_AFTER, BEHIND_FROM = 2.0, 1.0
_STALE_AFTER = 5.0
_RATE_OVER = 3.0
_MOST_NAMED = 8
_LEVELS = ("good", "wait", "warning", "error")


class Flow:
    """How a counter grows."""

    def __init__(self) -> None:
        self.rate = self.still = 0.0
        self._readings: deque[tuple[float, int]] = deque()
        self._grew: float | None = None
        self._shortest_pause = inf

    def note(self, time: float, count: int) -> None:
        readings = self._readings
        if readings and count != readings[-1][1]:
            self._shortest_pause = min(self._shortest_pause, inf if self._grew is None else time - self._grew)
            self._grew = time
        self._grew = time if self._grew is None else self._grew
        readings.append((time, count))
        while len(readings) > 2 and time - readings[1][0] >= _RATE_OVER:
            readings.popleft()
        self.rate = max(0, count - readings[0][1]) / max(time - readings[0][0], 1e-3)
        self.still = time - self._grew

    @property
    def is_silent(self) -> bool:
        """A source whose chunks are seconds long is given longer."""
        usual = self._shortest_pause if self._shortest_pause < inf else 0.0
        return self.still > max(SILENT_AFTER, 2 * usual)


class Board:
    def __init__(self, graph: dict[str, Any], taps: Taps) -> None:
        self._nodes, self._taps = graph["nodes"], taps
        self._looked, self._heard = -inf, now()
        self.ports = {
            port_name(name, port): {
                "node": name,
                "port": port,
                "kind": kind,
                "local": graph["host"] in (None, node["host"]),
                "description": node["descriptions"].get(port),
            }
            for name, node in self._nodes.items()
            for port, kind in node["kinds"].items()
        }
        self._flows = {name: Flow() for name in self.ports}
        # Parameters stay here: a path may hold a patient's name.
        nodes = [
            {
                "name": name,
                "type": node["type"].rpartition(":")[2],
                "host": node["host"],
                "inputs": [
                    {"port": port_name(edge["producer"], edge["port"]), "name": edge["name"]}
                    for edge in graph["edges"]
                    if edge["consumer"] == name
                ],
            }
            for name, node in self._nodes.items()
        ]
        ports = [{"name": name, **port} for name, port in self.ports.items()]
        self.graph = {"name": graph["name"], "host": graph["host"], "nodes": nodes, "ports": ports}
        self._status: dict[str, Any] = {"nodes": {}, "troubles": [], "log": [], "seconds": None, "outcome": None}

    @property
    def in_view(self) -> bool:
        return now() - self._looked < LEASE

    def look(self) -> dict[str, Any]:
        """The status, for a page."""
        self._looked = now()
        with self._taps.lock:
            status = {**self._status, "tapped": [port_name(*each) for each in self._taps.names()]}
        if (age := now() - self._heard) > _STALE_AFTER:
            status["troubles"] = [{"level": "error", "node": None, "text": f"no word from the run for {age:.0f} s"}]
        return status

    def update(self, status: dict[str, Any]) -> None:
        self._heard = now()
        nodes, troubles = {}, []
        for name, told in status["nodes"].items():
            for port, count in told.get("outputs", {}).items() if status["seconds"] is not None else ():
                self._flows.setdefault(port, Flow()).note(now(), count)
            faults = [fault for fault in status["faults"] if fault["node"] == name]
            bad = self._bad_channels(name)
            found = [*_node_troubles(told, faults), *self._silence(name, told), *_channel_troubles(bad)]
            troubles += [{"level": level, "node": name, "text": text} for level, _, text in found]
            usual = "done" if told.get("finished") else "running" if "outputs" in told else "starting"
            level, state, _ = max(found, key=lambda each: _LEVELS.index(each[0]), default=("good", usual, ""))
            parameters = status["parameters"].get(name, {}).get("parameters", self._nodes[name]["stored"])
            nodes[name] = {
                "level": level,
                "state": state,
                "bad": bad,
                "quota": parameters.get("quota"),
                "by_label": told.get("summary", {}).get("by_label"),
                "outputs": {
                    port: {"count": count, "rate": self._flows[port].rate}
                    for port, count in told.get("outputs", {}).items()
                    if port in self._flows
                },
                **{key: told.get(key) for key in ("latency", "backlog", "gap_count")},
            }
        troubles += [{"level": "error", "node": None, "text": f["message"]} for f in status["faults"] if not f["node"]]
        troubles.sort(key=lambda trouble: -_LEVELS.index(trouble["level"]))
        self._status = {"nodes": nodes, "troubles": troubles, **{k: status[k] for k in ("log", "seconds", "outcome")}}

    def _bad_channels(self, name: str) -> dict[str, str]:
        port = self.ports.get(name)
        if not (port and self.in_view and self._nodes[name]["is_source"] and port["kind"] == "signal"):
            return {}
        with self._taps.lock:
            watched = self._taps.watch(name, MAIN) if port["local"] else None
            return watched.history.faults() if watched and watched.history else {}

    def _silence(self, name: str, told: dict[str, Any]) -> list[tuple[str, str, str]]:
        node = self._nodes[name]
        expected = node["is_source"] and node["live"] and node["kinds"].get(MAIN) == "signal"
        if expected and not told.get("finished") and self._flows[name].is_silent:
            return [("error", "silent", f"no signal for {self._flows[name].still:.0f} s")]
        return []


def _node_troubles(told: dict[str, Any], faults: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Each with its level, a word or two for the node's box, and the whole text."""
    found = []
    if faults:
        ended = told.get("finished") or faults[-1]["fatal"]
        found.append(("error" if ended else "warning", "failed" if ended else "restarted", faults[-1]["message"]))
    if told["backlog"] >= BEHIND_FROM:
        found.append(("warning", "falling behind", f"data has been waiting for it for {told['backlog']:.0f} s"))
    if lost := [gap for gap in told["gaps"] if gap["lost"]]:
        last = f"at {lost[-1]['start']:.1f} s: {lost[-1]['reason']}"
        found.append(("warning", "lost data", f"{told['missing']:,} lost in gaps, such as {last}"))
    if told.get("state") and not told.get("finished"):
        found.append(("wait", told["state"], told["state"]))
    if warnings := list(told.get("warnings", {})):
        more = f" ({len(warnings) - 1} more in the log)" if len(warnings) > 1 else ""
        found.append(("warning", told.get("state") or "warned", warnings[-1] + more))
    return found


def _channel_troubles(bad: dict[str, str]) -> list[tuple[str, str, str]]:
    found = []
    for fault in dict.fromkeys(bad.values()):
        names = [name for name in bad if bad[name] == fault]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        short = f"{len(bad)} bad channel{'s' * (len(bad) > 1)}"
        found.append(("error", short, f"{fault}: {', '.join(names[:_MOST_NAMED])}{more}"))
    return found
