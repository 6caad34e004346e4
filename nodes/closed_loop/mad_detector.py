"""The node that marks unusually high and low values."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import isfinite, nan
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from neuroflow import Description, Event, Events, Gap, Node, NodeError, Signal

from .levels import History

_LABELS = ("up", "down")
_THRESHOLDS = ("median", "lower", "upper")
_FEWEST_VALUES = 8
_FLAT_RUN = 8
_ROUNDING = 1e-9
"""A spread below this share of the median is rounding error, and counts as none."""


class MadDetector(Node):
    """Mark values that are unusually high (`up`) or low (`down`) for their channel (Baratin et al., 2023).

    The thresholds lie `alpha` median absolute deviations from the median of the last `history` seconds,
    with a deviation of its own for each side. Nothing is decided until the history has filled. Every value
    beyond a threshold is an event, with its `channel`, `value` and `threshold`. NaN and flat stretches give
    no event and stay out of the history.

    `.thresholds` has three channels for each of the input's, such as `A2-A1 median`, `A2-A1 lower` and
    `A2-A1 upper`. They are NaN while the history fills.
    """

    outputs = {"main": Events, "thresholds": Signal}

    history: PositiveFloat = 20.0
    """Seconds of past values from which the thresholds come."""
    alpha: PositiveFloat | dict[Literal["up", "down"], PositiveFloat] = 3.5
    """How many deviations away the thresholds lie: one number, or `{up: 3.5, down: 3}`."""
    influence: Annotated[float, Field(ge=0, le=1)] = 0.8
    """How far a value beyond a threshold enters the history, from 0 (not at all) to 1 (as it is)."""

    def validate(self) -> None:
        alphas: Mapping[Any, float] = self.alpha if isinstance(self.alpha, dict) else dict.fromkeys(_LABELS, self.alpha)
        if len(alphas) < len(_LABELS):
            raise NodeError('alpha needs both "up" and "down", or one number for the two.', "alpha")
        self._alpha_up, self._alpha_down = alphas["up"], alphas["down"]

    def describe(self, stream: Description) -> dict[str, Description]:
        self._size = round(self.history * stream.rate)
        if self._size < _FEWEST_VALUES:
            raise NodeError(
                f"history {self.history:g} s holds {self._size} values at the {stream.rate:g} Hz rate of "
                f'"{self.inlets[0].source}". Use {_FEWEST_VALUES / stream.rate:g} s or more.',
                "history",
            )
        self._histories = {channel: History(self._size) for channel in stream.channels}
        self._runs = dict.fromkeys(stream.channels, (nan, 0))
        self._counts: Counter[str] = Counter()
        self._filling = False
        thresholds = stream.replace(
            channels=[f"{channel} {name}" for channel in stream.channels for name in _THRESHOLDS],
            types=["misc"] * len(stream.channels) * len(_THRESHOLDS),
            units=[unit for unit in stream.units for _ in _THRESHOLDS],
        )
        return {"main": stream.events(_LABELS), "thresholds": thresholds}

    def process(self, chunk: Signal) -> Iterator[Events | dict[str, Signal]]:
        events, thresholds = self._follow(chunk.data.tolist(), chunk.times.tolist())
        if events:
            # Ahead of all else, since a stimulus may be waiting. The sort is stable: ties stay in channel order.
            yield Events(events)
        self._show_filling()
        count = len(chunk)
        by_channel = np.array(thresholds).reshape(-1, count, len(_THRESHOLDS)).transpose(0, 2, 1)
        yield {"thresholds": chunk.with_data(by_channel.reshape(-1, count))}

    def _follow(self, rows: list[list[float]], times: list[float]) -> tuple[list[Event], list[float]]:
        """Judge the values, channel after channel: the events, and three thresholds a value."""
        events: list[Event] = []
        thresholds: list[float] = []
        alpha_up, alpha_down, influence, runs = self._alpha_up, self._alpha_down, self.influence, self._runs
        for (channel, history), values in zip(self._histories.items(), rows, strict=True):
            previous, run = runs[channel]
            fault = ""
            for position, value in enumerate(values):
                previous, run = value, run + 1 if value == previous else 1
                median, below, above = history.statistics() if history.ready else (nan, nan, nan)
                lower, upper = median - alpha_down * below, median + alpha_up * above
                thresholds += median, lower, upper
                if not isfinite(value):
                    fault = "has NaN or infinite values"
                    continue
                # A power of exactly 0 is flat at first sight; any other constant shows only by repeating.
                if run >= _FLAT_RUN or (value == 0.0 and history.ready and history.ascending[0] > 0):
                    fault = "is flat"
                    continue
                if value > upper or value < lower:
                    label, threshold, spread = ("up", upper, above) if value > upper else ("down", lower, below)
                    if spread > _ROUNDING * abs(median):
                        details = {"channel": channel, "value": value, "threshold": threshold}
                        events.append(Event(times[position], label, 0.0, details))
                        self._counts[label] += 1
                    else:
                        fault = "has no spread in its history"
                    value = (1 - influence) * history.recent[-1] + influence * value
                history.add(value)
            runs[channel] = previous, run
            if fault:
                self.context.warn(f'channel "{channel}" {fault}; nothing is detected on it meanwhile.')
        return events, thresholds

    def _show_filling(self) -> None:
        filling = not any(history.ready for history in self._histories.values())
        if filling != self._filling:
            self._filling = filling
            self.context.show(f"filling {self.history:g} s of history" if filling else "")

    def on_gap(self, gap: Gap) -> None:
        self.context.warn("the input has a gap; detection goes on after it with the history from before.")

    def summarize(self) -> Mapping[str, Any]:
        return {label: self._counts[label] for label in _LABELS}

    def flush(self) -> None:
        if not any(history.ready for history in self._histories.values()):
            self.context.warn(
                f"the input ended before {self.history:g} s of history had filled, so nothing was decided."
            )

    def save_state(self) -> Mapping[str, Any]:
        channels = {
            channel: {
                "values": list(history.recent),
                "ready": history.ready,
                "run": list(self._runs[channel]),
            }
            for channel, history in self._histories.items()
        }
        return {"channels": channels, "counts": dict(self._counts)}

    def load_state(self, state: Mapping[str, Any]) -> None:
        self._counts = Counter(state["counts"])
        for channel, saved in state["channels"].items():
            if channel in self._histories:
                self._histories[channel] = History(self._size, saved["values"], saved["ready"])
                self._runs[channel] = tuple(saved["run"])
