"""Reading YAML as plain data that remembers its lines, within limits, and without YAML's surprises."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ..errors import GraphError

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000
"""Values in one document, each alias counted at its full size."""

_WORDS = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "True"], True),
    **dict.fromkeys(["false", "False"], False),
}
_NUMBER = re.compile(r"-?\d{1,18}(\.\d+)?(e[-+]\d+)?")


@dataclass(frozen=True)
class Place:
    """Where a value was written. Its relative paths start at `folder`."""

    source: str
    line: int
    folder: Path

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source


class Block(dict[str, Any]):
    """A mapping that knows the place of each key."""

    def __init__(self) -> None:
        self.places: dict[str, Place] = {}

    def put(self, key: str, value: Any, place: Place) -> None:
        self[key] = value
        self.places[key] = place


def as_blocks(value: Any, place: Place) -> Any:
    """Python data in the form that a document has."""
    if isinstance(value, dict):
        block = Block()
        for key, inner in value.items():
            block.put(str(key), as_blocks(inner, place), place)
        return block
    return [as_blocks(inner, place) for inner in value] if isinstance(value, list | tuple) else value


def read_file(path: Path, shown: str, problems: list[str]) -> Any:
    """The document in a file, which messages call `shown`. Mistakes that leave it readable join `problems`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise GraphError([f"{shown}: cannot read it: {error.strerror}."]) from None
    if len(raw) > MAX_BYTES:
        raise GraphError([f"{shown}: a graph file may have at most {MAX_BYTES >> 20} MiB. Is this a graph?"])
    return read_text(_decode(raw), Place(shown, 1, path.absolute().parent), problems)


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        lenient = raw.decode("utf-8-sig", "replace")
        damaged_utf8 = any("\x7f" < sign != "\ufffd" for sign in lenient)
        return lenient if damaged_utf8 else raw.decode("cp1252", "replace")


def read_text(text: str, start: Place, problems: list[str]) -> Any:
    """The document in a text. If `start` has no line, neither have the places in it."""
    reader = _Reader(start, problems)
    text = text.replace("\xa0", " ")  # Non-breaking spaces come with text pasted from a page.
    try:
        # Built from events, since PyYAML's own composer has no limits and lets a key repeat.
        return reader.document(yaml.parse(text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = (text.splitlines()[mark.line :] or [""])[0] if mark else ""
        hint = ' Inside braces or brackets, a variable needs quotes: "${name}".' if "${" in line else ""
        hint += " Indent with spaces, not tabs." if "\t" in line else ""
        hint += " Put a Windows path in single quotes." if "\\" in line else ""
        if error.context_mark and mark and error.context_mark.line != mark.line:
            hint += f" It may start on line {error.context_mark.line + 1}."
        raise GraphError([f"{reader.place(mark)}: not valid YAML: {error.problem}.{hint}"]) from None
    except yaml.YAMLError:
        raise GraphError([f"{start.source}: this is not a text file, so it is no graph."]) from None


def _scalar(text: str) -> Any:
    """Only a number that would be written back the same is one here: `01`, `NO` and `on` stay text.

    Nothing is lost by that, since a parameter whose type is a number or a truth value reads such text.
    """
    if text in _WORDS:
        return _WORDS[text]
    if match := _NUMBER.fullmatch(text):
        number = float(text) if match[1] or match[2] else int(text)
        if repr(number) == text:
            return number
    return text


class _Reader:
    def __init__(self, start: Place, problems: list[str]) -> None:
        self._start, self._problems = start, problems
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = 0
        self._deepest = 0

    def place(self, mark: Any) -> Place:
        return Place(self._start.source, mark.line + 1 if mark and self._start.line else 0, self._start.folder)

    def document(self, events: Any) -> Any:
        self._events = events
        next(events)
        if isinstance(next(events), yaml.StreamEndEvent):
            return None
        value = self._value(next(events), 0)
        next(events)
        if not isinstance(event := next(events), yaml.StreamEndEvent):
            self._refuse(event, "a second document starts here; a graph file holds one.")
        return value

    def _refuse(self, event: Any, why: str) -> None:
        raise GraphError([f"{self.place(event.start_mark)}: {why}"])

    def _grow(self, event: Any, values: int, depth: int) -> None:
        self._count += values
        self._deepest = max(self._deepest, depth)
        if self._count > MAX_VALUES:
            self._refuse(event, f"with its aliases expanded, the graph has more than {MAX_VALUES} values.")
        if depth > MAX_DEPTH:
            self._refuse(event, f"values are nested more than {MAX_DEPTH} deep.")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f'no anchor "&{event.anchor}" is complete before this alias.')
            value, size, height = self._anchors[str(event.anchor)]
            self._grow(event, size, depth + height)
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self._refuse(event, f'a graph is plain data, so it cannot have the tag "{event.tag}".')
        count, deepest, self._deepest = self._count, self._deepest, depth
        self._grow(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(inner := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(inner, depth + 1))
        else:
            value = self._block(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _block(self, depth: int) -> Block:
        block, merged = Block(), []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be plain text.")
            key, place = event.value, self.place(event.start_mark)
            value = self._value(next(self._events), depth + 1)
            if key == "<<" and not event.style:
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(other, Block) for other in merged):
                    self._refuse(event, '"<<" merges mappings only.')
            elif key in block:
                self._problems.append(f'{place}: the key "{key}" is repeated from {block.places[key]}. Keep one.')
            else:
                block.put(key, value, place)
        for other in merged:
            for key in [key for key in other if key not in block]:
                block.put(key, other[key], other.places[key])
        return block
