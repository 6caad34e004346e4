"""Writes TRC files from the published layout, for the tests of the reader and of the live stream."""

import struct

import numpy as np

ZONES = "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,EVENT A,EVENT B,TRIGGER"
PATIENT = (b"Zzyzxsurname", b"Qqfirstname")
STEP = 6400 / 65536
"""Microvolts a count."""


def header(names=("A1", "A2"), rate=512, width=2, triggers=(), notes=(), cuts=(), units=None, multiplier=1, base=0):
    electrodes = bytearray(128 * (base + len(names)))
    top = 2 ** {1: 8, 2: 16, 4: 22}[width]
    for number, name in enumerate(names):
        ranges = 0, top - 1, top // 2, -3200, 3200, units[number] if units else 0
        at = 128 * (base + number)
        struct.pack_into("<BB6s6s5ih8xH", electrodes, at, 1, 0, name.encode(), b"G2", *ranges, multiplier)
    content = {
        "ORDER": struct.pack(f"<{len(names)}H", *range(base, base + len(names))),
        "LABCOD": bytes(electrodes),
        "NOTE": b"".join(struct.pack("<I40s", *note) for note in notes) + bytes(44),
        "TRONCA": b"".join(struct.pack("<II", *cut) for cut in cuts) + bytes(8),
        "TRIGGER": b"".join(struct.pack("<IH", *trigger) for trigger in triggers) + b"\xff" * 6,
        "MONTAGE": bytes(4096),
        "HISTORY": bytes(4096 + 512),
    }
    raw = bytearray(640)
    raw[:32] = b"* MICROMED  Brain-Quick file *\0\x1a"
    struct.pack_into("<22s20s3B", raw, 64, *PATIENT, 7, 23, 61)
    struct.pack_into("<6B", raw, 128, 2, 3, 124, 10, 0, 0)
    raw[175] = 4
    for number, name in enumerate(ZONES.split(",")):
        zone = content.get(name, bytes(864))
        struct.pack_into("<8sII", raw, 176 + 16 * number, name.ljust(8).encode(), len(raw), len(zone))
        raw += zone
    struct.pack_into("<I5H", raw, 138, len(raw), len(names), len(names) * width, rate, width, 0)
    return bytes(raw)


def samples(counts, width=2):
    """The bytes of channels × samples."""
    return np.asarray(counts).T.astype(f"<u{width}").tobytes()
