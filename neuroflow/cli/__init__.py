"""The `neuroflow` command."""

import os

from ..threads import thread_environment


def main() -> None:
    os.environ.update(thread_environment())
    from .commands import app

    app(prog_name="neuroflow")
