"""Putting a graph's variables into its values."""

import re
from dataclasses import dataclass, replace
from typing import Any

from ..errors import suggest
from .document import MAX_BYTES, MAX_DEPTH, MAX_VALUES, Block, Place

_REFERENCE = re.compile(r"\$(\$?)\{([^{}]*)\}")


@dataclass(frozen=True)
class Unresolved:
    """Stands for a value that could not be worked out. It is a mistake only if no overlay replaces it."""

    reason: str
    unset: bool = False
    """The value is a variable that is `null`, which some parameters accept."""


class _UnresolvedError(Exception):
    pass


class Variables:
    """The final `vars` of a graph. One may use another."""

    def __init__(self, values: Block) -> None:
        self._values = values
        self._budget = 0

    def is_set(self, name: str) -> bool:
        return self._values.get(name) is not None

    def fill(self, value: Any, place: Place) -> tuple[Any, Place]:
        """The value with its variables put in. A path that starts with one starts where that one was set."""
        self._budget = MAX_VALUES
        try:
            filled = self._fill(value, ())
        except _UnresolvedError as error:
            return Unresolved(str(error)), place
        text = value
        while isinstance(text, str) and (match := _REFERENCE.match(text)) and not match[1]:
            if filled is None:
                return Unresolved(_unset(match[2]), unset=True), place
            origin = self._values.places[match[2]]
            place = origin if match[0] == text else replace(place, folder=origin.folder)
            text = self._values[match[2]]
        return filled, place

    def _fill(self, value: Any, within: tuple[str, ...]) -> Any:
        self._budget -= 1
        if self._budget < 0 or len(within) > MAX_DEPTH:
            raise _UnresolvedError(f"its variables grow past {MAX_VALUES} values or {MAX_DEPTH} levels.")
        if isinstance(value, Block):
            block = Block()
            for key, inner in value.items():
                block.put(key, self._fill(inner, within), value.places[key])
            return block
        if isinstance(value, list):
            return [self._fill(inner, within) for inner in value]
        if not isinstance(value, str):
            return value
        if (whole := _REFERENCE.fullmatch(value)) and not whole[1]:
            return self._look_up(whole[2], within)
        size = len(value)

        def as_text(match: re.Match[str]) -> str:
            nonlocal size
            found = match[0][1:] if match[1] else self._look_up(match[2], within)
            if found is None:
                raise _UnresolvedError(_unset(match[2]))
            if (size := size + len(text := str(found))) > MAX_BYTES:
                raise _UnresolvedError(f"its variables grow past {MAX_BYTES >> 20} MiB of text.")
            return text

        return _REFERENCE.sub(as_text, value)

    def _look_up(self, name: str, within: tuple[str, ...]) -> Any:
        if name not in self._values:
            hint = suggest(name, self._values) or " Declare it under vars."
            raise _UnresolvedError(f'unknown variable "{name}".{hint}')
        if name in within:
            raise _UnresolvedError(f'variable "{name}" is defined by itself.')
        return self._fill(self._values[name], (*within, name))


def _unset(name: str) -> str:
    return f'variable "{name}" has no value. Give it one with --set {name}=...'


def escape(value: Any) -> Any:
    """Plain data that reads back as itself, whatever its texts hold."""
    if isinstance(value, dict):
        return {key: escape(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [escape(inner) for inner in value]
    return _REFERENCE.sub(lambda match: f"${match[0]}", value) if isinstance(value, str) else value
