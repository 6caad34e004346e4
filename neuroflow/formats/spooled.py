"""Writing a format that cannot be appended to: record XDF beside it, and convert that at the end."""

from abc import abstractmethod
from collections.abc import Sequence
from io import BufferedWriter
from pathlib import Path
from typing import IO

from ..errors import NodeError
from ..node import Context, Inlet
from .appending import create, sync, sync_folder, unwritable
from .interface import Message, Writer
from .xdf_recorded import RecordedFile
from .xdf_writer import XdfWriter


class SpooledWriter(Writer):
    """The spool, `NAME.ENDING.xdf`, is removed only once the converted file is on the disk."""

    def __init__(self, path: Path, inlets: Sequence[Inlet], context: Context) -> None:
        super().__init__(path, inlets, context)
        # Find out now, and not after the session, whether the name is free.
        if not context.overwrite:
            create(path, overwrite=False).close()
            path.unlink()
        self._spool = XdfWriter(path.with_name(f"{path.name}.xdf"), inlets, context)
        self._spool.warn = context.log  # How other programs see the spool does not concern the user.

    @abstractmethod
    def convert(self, spool: RecordedFile, file: IO[bytes]) -> None:
        """Write the format in flat memory. The spool's streams are numbered as the inlets are."""

    def attach(self, inlet: Inlet) -> None:
        self._spool.attach(inlet)

    def write(self, message: Message, inlet: Inlet) -> None:
        self._spool.write(message, inlet)

    def close(self) -> None:
        self._spool.close()
        if self._spool.file.failed:
            return
        spool = RecordedFile(self._spool.path, self.context.warn)
        if any(stream.description.kind != "events" for stream in spool.streams.values()):
            self._convert(spool)
        elif any(stream.count or stream.gaps for stream in spool.streams.values()):
            self.context.warn(f'"{self.path.name}" got no signal; its events are in "{spool.path.name}".')
            return
        else:
            self.context.warn(f'"{self.path.name}" is not written, because its input never began.')
        spool.path.unlink()

    def _convert(self, spool: RecordedFile) -> None:
        kept = f'The whole recording is in "{spool.path}".'
        try:
            raw = create(self.path, self.context.overwrite)
        except NodeError as error:
            raise NodeError(f"{error} {kept}", "path") from None
        try:
            with BufferedWriter(raw) as file:
                self.convert(spool, file)
                file.flush()
                sync(file.fileno())
        except BaseException as error:
            self.path.unlink(missing_ok=True)
            if isinstance(error, OSError):
                raise unwritable(self.path, error, kept) from None
            raise
        sync_folder(self.path)
