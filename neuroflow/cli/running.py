"""Checking and running a graph for a person at a terminal."""

import sys
from collections.abc import Sequence
from pathlib import Path

from ..graph.checking import check
from ..graph.loading import load
from ..graph.plan import Plan
from ..runtime.execution import execute
from ..runtime.ledger import Ledger, new_folder
from .display import PlainDisplay, closing_summary, say


def prepare(graph: str, settings: Sequence[str], out: Path | None, force: bool) -> Plan:
    """A checked graph, with its warnings shown."""
    draft = load(graph, settings)
    plan = check(draft, out or new_folder(draft.name), force)
    for warning in plan.warnings:
        say(f"warning: {warning}", sys.stderr)
    return plan


def run_graph(graph: str, settings: Sequence[str], out: Path | None, force: bool, inline: bool = False) -> Ledger:
    """Run a graph with a display that suits the output, and close with a summary."""
    plan = prepare(graph, settings, out, force)
    display = PlainDisplay()
    if sys.stdout.isatty():
        from .terminal import TerminalDisplay

        display = TerminalDisplay()
    try:
        ledger, _ = execute(plan, display, inline, force, may_fork=True)
    finally:
        display.close()
    say(closing_summary(ledger), sys.stdout)
    for trouble in ledger.troubles():
        say(f"error: {trouble}", sys.stderr)
    return ledger
