"""The way into a running graph: a file in its run folder that only its owner can read."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import GraphError
from .link import Link, connect

_FILE = ".control"


def grant_access(run: Path, address: Any, token: int) -> None:
    with suppress(OSError):
        (run / _FILE).unlink(missing_ok=True)
        with open(os.open(run / _FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
            json.dump({"address": address, "token": token}, file)


def revoke_access(run: Path) -> None:
    with suppress(OSError):
        (run / _FILE).unlink()


def ask_run(run: Path, word: str, **request: Any) -> dict[str, Any]:
    """Send a request to the supervisor of the run in a folder, and return its answer."""
    try:
        access = json.loads((run / _FILE).read_text("utf-8"))
        link = Link(connect(access["address"]))
    except PermissionError:
        raise GraphError([f"{run}: only the user who started this run can change it."]) from None
    except (OSError, ValueError):
        raise GraphError([f"{run}: no graph is running in this folder."]) from None
    link.send(word, token=access["token"], **request)
    answer = next(iter(link), ("", {"problems": [f"{run}: the run ended before it answered."]}))[1]
    link.close()
    if "problems" in answer:
        raise GraphError(answer["problems"])
    return answer
