"""File formats: a module a format, behind `Reader` and `Writer`. A file's ending picks the format."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import NodeError, quoted
from .interface import Message, Reader, Request, Writer, reading
from .xdf_recorded import RecordedStream, list_streams, read_stream

__all__ = [
    "Message",
    "Reader",
    "RecordedStream",
    "Request",
    "Writer",
    "list_streams",
    "open_reader",
    "read_stream",
    "reading",
    "writer_for",
]

_MNE_ENDINGS = (
    ".fif.gz .gdf .ahdr .cnt .mff .mefd .nxe .hdr .snirf .mat .bin .data .sqd .con .ds .dap .rs3 .cdt .cdt.dpa .cef "
    ".nedf .asc .ns3 .lay"
)
# By name, so that a run imports only the formats that it uses.
_READERS = {
    ".edf": "edf:EdfReader",
    ".bdf": "edf:EdfReader",
    ".xdf": "xdf:XdfReader",
    ".npz": "npz:NpzReader",
    ".trc": "trc:TrcReader",
    ".vhdr": "brainvision:open_header",
    ".set": "eeglab:EeglabReader",
    ".fif": "mne_reader:MneReader",
    ".dat": "shared_endings:open_data_file",
    ".sef": "cartool:SefReader",
    **dict.fromkeys([".csv", ".txt", ".tsv"], "table:TableReader"),
    **dict.fromkeys([".eph", ".ep"], "cartool:EpReader"),
    **dict.fromkeys([".eeg", ".vmrk", ".fdt"], "shared_endings:open_data_file"),
    **dict.fromkeys(_MNE_ENDINGS.split(), "mne_reader:MneReader"),
}
_WRITERS = {
    ".xdf": "xdf_writer:XdfWriter",
    ".npz": "npz_writer:NpzWriter",
    ".edf": "edf_writer:EdfWriter",
    ".bdf": "edf_writer:BdfWriter",
    ".vhdr": "brainvision_writer:BrainVisionWriter",
    ".fif": "fif_writer:FifWriter",
    ".csv": "csv_writer:CsvWriter",
    ".tsv": "tsv:TsvWriter",
    "-epo.fif": "fif_epochs:FifEpochsWriter",
    "_epo.fif": "fif_epochs:FifEpochsWriter",
}


def open_reader(path: Path, request: Request | None = None) -> Reader:
    """Read a file's header, and return the reader of its signal and events."""
    reader: Callable[[Path, Request], Reader] = _by_ending(path, _READERS, "read")
    request = request or Request()
    if request.streams and not getattr(reader, "has_streams", False):
        raise NodeError(f'"{path.name}" has no streams to choose from. Remove "stream".', "stream")
    with reading(path):
        return reader(path, request)


def writer_for(path: Path) -> type[Writer]:
    """The class that writes files with this ending."""
    return _by_ending(path, _WRITERS, "write")


def _by_ending(path: Path, formats: dict[str, str], verb: str) -> Any:
    endings = [ending for ending in formats if path.name.lower().endswith(ending)]
    if not endings:
        raise NodeError(f'cannot {verb} "{path.name}": its name must end in one of {quoted(formats)}.', "path")
    module, name = formats[max(endings, key=len)].split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)
