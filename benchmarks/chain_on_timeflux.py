"""The chain on Timeflux: a graph a node, each at 1,000 cycles a second, joined by its broker."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from chain_work import WORK, Stamps, noise
from timeflux.core.node import Node


class Emit(Node):
    def __init__(self):
        self._data, self._count = np.ascontiguousarray(noise().T), 0
        self._began = time.perf_counter() + 3 * WORK.settle

    def update(self):
        due = self._began + (self._count + 1) * WORK.period * WORK.paced
        if time.perf_counter() >= due and self._count < WORK.chunks:
            self._count += 1
            self.o.data = pd.DataFrame(self._data, index=np.full(WORK.samples, time.perf_counter()))


class Relay(Node):
    def update(self):
        self.o.data = self.i.data


class Measure(Node):
    def __init__(self):
        self._stamps, self._saved = Stamps(), False

    def update(self):
        rows = self._stamps.rows
        if self.i.ready():
            for sent in self.i.data.index.to_numpy()[:: WORK.samples].tolist():
                self._stamps.add(sent)
        elif rows and not self._saved and time.perf_counter() > rows[-1][1] + 1:  # No end comes down the chain.
            self._saved = True
            self._stamps.save()


def graphs():
    inward, outward = "ipc://broker-in", "ipc://broker-out"

    def zmq_node(name, **parameters):
        return {"id": name.lower(), "module": "timeflux.nodes.zmq", "class": name, "params": parameters}

    yield {"nodes": [zmq_node("Broker", address_in=inward, address_out=outward)]}
    for number, name in enumerate(["Emit", *["Relay"] * WORK.relays, "Measure"]):
        nodes, edges = [{"id": "work", "module": "chain_on_timeflux", "class": name}], []
        if name != "Emit":
            nodes.append(zmq_node("Sub", topics=[f"n{number - 1}"], address=outward))
            edges.append({"source": f"sub:n{number - 1}", "target": "work"})
        if name != "Measure":
            nodes.append(zmq_node("Pub", topic=f"n{number}", address=inward))
            edges.append({"source": "work", "target": "pub"})
        yield {"nodes": nodes, "edges": edges, "rate": 0 if name == "Emit" and not WORK.paced else 1000}


if __name__ == "__main__":
    from timeflux.timeflux import main

    Path("chain.yaml").write_text(json.dumps({"graphs": list(graphs())}))
    os.environ["TIMEFLUX_LOG_LEVEL_CONSOLE"] = "ERROR"
    sys.argv[1:] = ["chain.yaml"]
    main()
