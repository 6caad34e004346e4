"""Judging values against their channels' thresholds, one value after another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from neuroflow import Event
from neuroflow.streams import FloatArray

from .levels import History

FLAT_RUN = 8
ROUNDING = 1e-9
"""A spread below this share of the median is rounding error, and counts as none."""
NOT_FINITE, FLAT, NO_SPREAD = "has NaN or infinite values", "is flat", "has no spread in its history"
FRESH: Mapping[str, Any] = {"values": [], "ready": False, "run": [nan, 0]}
"""The saved state of a channel that has had no value yet."""


@dataclass(frozen=True)
class Rule:
    """The detector's parameters, with the history's `size` in values."""

    size: int
    alpha_up: float
    alpha_down: float
    influence: float


@dataclass(slots=True)
class Findings:
    """What a chunk held. Events of one time are in channel order."""

    events: list[Event] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    """The last fault of each channel that had one."""

    def add(self, time: float, up: bool, channel: str, value: float, threshold: float) -> None:
        details = {"channel": channel, "value": value, "threshold": threshold}
        self.events.append(Event(time, "up" if up else "down", 0.0, details))


class Judge:
    """Follows the channels of `saved`, each from its state there."""

    def __init__(self, rule: Rule, saved: Mapping[str, Mapping[str, Any]]) -> None:
        self._rule = rule
        self._histories = {name: History(rule.size, state["values"], state["ready"]) for name, state in saved.items()}
        self._runs = {name: tuple(state["run"]) for name, state in saved.items()}
        self._thresholds: list[float] = []

    def follow(self, data: FloatArray, times: Sequence[float]) -> Findings:
        """Judge channels × values, and take them into the histories."""
        findings, rule = Findings(), self._rule
        thresholds = self._thresholds = []
        for (channel, history), values in zip(self._histories.items(), data.tolist(), strict=True):
            previous, run = self._runs[channel]
            for position, value in enumerate(values):
                previous, run = value, run + 1 if value == previous else 1
                median, below, above = history.statistics() if history.ready else (nan, nan, nan)
                lower, upper = median - rule.alpha_down * below, median + rule.alpha_up * above
                thresholds += median, lower, upper
                if not isfinite(value):
                    findings.faults[channel] = NOT_FINITE
                    continue
                # A power of exactly 0 is flat at first sight; any other constant shows only by repeating.
                if run >= FLAT_RUN or (value == 0.0 and history.ready and history.ascending[0] > 0):
                    findings.faults[channel] = FLAT
                    continue
                if (up := value > upper) or value < lower:
                    if (above if up else below) > ROUNDING * abs(median):
                        findings.add(times[position], up, channel, value, upper if up else lower)
                    else:
                        findings.faults[channel] = NO_SPREAD
                    value = (1 - rule.influence) * history.recent[-1] + rule.influence * value
                history.add(value)
            self._runs[channel] = previous, run
        return findings

    def thresholds(self) -> FloatArray:
        """Channels × (median, lower, upper) × the values that were followed last."""
        return np.array(self._thresholds).reshape(len(self._histories), -1, 3).transpose(0, 2, 1)

    def is_ready(self) -> bool:
        """Whether any history has filled."""
        return any(history.ready for history in self._histories.values())

    def save(self) -> dict[str, Mapping[str, Any]]:
        return {
            channel: {"values": list(history.recent), "ready": history.ready, "run": list(self._runs[channel])}
            for channel, history in self._histories.items()
        }
