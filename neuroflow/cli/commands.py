"""The commands and their options. Each imports what it needs when called, to keep the others quick."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ..errors import GraphError, NodeError

app = typer.Typer(
    help="Dataflow graphs for EEG and intracranial EEG, live and offline.",
    epilog="Exit status: 0 complete, 1 failed, 2 bad graph or usage, 3 finished with data loss.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Graph = Annotated[str, typer.Argument(metavar="GRAPH", help="A YAML file, or the name of a shipped graph.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set node.parameter or a variable. The value is YAML."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder. By default a new dated one under runs/.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist already.")]


@contextmanager
def _usage_errors() -> Iterator[None]:
    try:
        yield
    except (GraphError, NodeError) as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2) from None


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("neuroflow", version("neuroflow"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show µ or a channel's name must not end a run.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")


@app.command()
def run(
    graph: Graph,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    inline: Annotated[bool, typer.Option("--inline", help="Run every node in this one process.")] = False,
) -> None:
    """Check a graph, then run it. Ctrl-C drains it and closes its files; a second one stops at once."""
    from .running import run_graph

    with _usage_errors():
        raise typer.Exit(run_graph(graph, settings or [], out, force, inline).status)


@app.command()
def check(graph: Graph, settings: Settings = None, out: Out = None, force: Force = False) -> None:
    """Report all of a graph's mistakes, or else its streams and delays. Nothing is run or written."""
    from .overview import overview
    from .running import prepare

    with _usage_errors():
        print(overview(prepare(graph, settings or [], out, force)))


@app.command()
def nodes(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="A type, as a graph names it.")] = None,
) -> None:
    """List the node types and the shipped graphs, or show one type's inputs, ports and parameters."""
    from .catalogue import list_types, show_type

    with _usage_errors():
        print(show_type(name) if name else list_types())


@app.command()
def demo(out: Out = None, force: Force = False) -> None:
    """Run the closed loop on two minutes of a simulated amplifier, sped up."""
    from .running import run_graph

    with _usage_errors():
        raise typer.Exit(run_graph("closed_loop", ["amp.duration=120", "amp.speed=20"], out, force).status)
