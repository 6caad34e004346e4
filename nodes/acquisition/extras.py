"""The libraries that only some hardware needs."""

from importlib.util import find_spec

from neuroflow import NodeError


def require(module: str, extra: str, parameter: str | None = None) -> None:
    """Raise a `NodeError` with the install command if a library is missing. It is not loaded."""
    if find_spec(module) is None:
        mend = f'Run pip install ".[{extra}]" in neuroflow\'s source folder.'
        raise NodeError(f'this needs the extra "{extra}", which is not installed. {mend}', parameter)
