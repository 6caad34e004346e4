"""Records streams to a file."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from neuroflow import Epochs, Events, Gap, Inlet, OutputPath, Signal, Sink
from neuroflow.formats import Writer, writer_for

_COUNTED = {"signal": "samples", "events": "events", "epochs": "trials"}


class FileSink(Sink):
    """Write each input to a file as it arrives, so that a crash loses nothing that was received.

    `.xdf` takes any number of signals, events and epochs, at full precision and with their gaps. `.npz`
    takes one signal and any events, or epochs. `.edf`, `.bdf`, `.vhdr` (BrainVision), `.fif` and `.csv` take one
    signal and the labels of any events, and warn of whatever they have to change. `-epo.fif` takes epochs, for
    MNE. `.tsv` takes events, as a BIDS table.
    """

    path: OutputPath
    """The file, in the run folder. Its ending picks the format."""

    _writer: Writer | None = None

    def validate(self) -> None:
        writer_for(self.path)
        self._counts: Counter[str] = Counter()

    def open(self) -> None:
        writer = writer_for(self.path)
        writer.check(self.inlets)
        self._writer = writer(self.path, self.inlets, self.context)

    def attach(self, inlet: Inlet) -> None:
        writer_for(self.path).check(self.inlets)
        if self._writer:
            self._writer.attach(inlet)

    def process(self, chunk: Signal | Events | Epochs, inlet: Inlet) -> None:
        assert self._writer
        self._writer.write(chunk, inlet)
        self._counts[_COUNTED[chunk.kind]] += len(chunk)

    def on_gap(self, gap: Gap, inlet: Inlet) -> None:
        assert self._writer
        self._writer.write(gap, inlet)
        self._counts["gaps"] += 1

    def summarize(self) -> Mapping[str, Any]:
        return {"file": str(self.path), **dict(sorted(self._counts.items()))}

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
