"""The notes that our XDF files carry beside the standard chunks, for what XDF has no place for.

A note is a chunk with a tag of our own, which other readers skip. It holds `HEAD`, then a body.
"""

import json
import struct
import zlib
from typing import Any

from .xdf_chunks import pack_chunk

FORMAT_VERSION = 1
VERSION_ELEMENT = "neuroflow_format"

NOTE = 0x464E
HEAD = struct.Struct("<BII")
"""The note's kind, the number of its stream, and the CRC-32 of its body and its samples chunk."""

DESCRIPTION, SIGNAL, EVENTS, EPOCHS, GAP, END = range(1, 7)
WITH_SAMPLES = (SIGNAL, EVENTS, EPOCHS)
"""The notes that are followed directly by the samples chunk of which they speak."""

SIGNAL_BODY = struct.Struct("<qdd?BB")
"""Index, clock, acquired, whether there is a clock, and the bytes of a value as it came and as stored.

The body of every other note is JSON.
"""


def checksum(body: bytes, samples: bytes) -> int:
    return zlib.crc32(samples, zlib.crc32(body))


def pack_note(kind: int, number: int, body: Any, samples: bytes = b"") -> bytes:
    """`samples` is the content of the chunk that will follow."""
    encoded = body if isinstance(body, bytes) else json.dumps(body, separators=(",", ":")).encode()
    return pack_chunk(NOTE, HEAD.pack(kind, number, checksum(encoded, samples)), encoded)
