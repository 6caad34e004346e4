"""neuroflow beside bare pyzmq, ezmsg and Timeflux on the same chain, and the closed loop's latency.

`make bench` installs the peers and runs this. Give it a file's name to get the plot, and --quick for a rough look.
"""

import argparse

import numpy as np
from chain_runs import measure
from chain_work import Work
from loop_runs import measure_loop
from matplotlib.figure import Figure

NAMES = {"neuroflow": "neuroflow", "zmq": "bare pyzmq", "ezmsg": "ezmsg", "timeflux": "Timeflux"}
WIDE = Work(1024, 30, 30_000)


def rounds(count, contenders, work, **options):
    """The contenders take turns, so that a busy moment of the computer is not one contender's alone."""
    found = {name: [] for name in contenders}
    for _ in range(count):
        for name in contenders:
            found[name].append(measure(name, work, **options))
    return found


def median(found, field):
    return {name: float(np.median([getattr(run, field) for run in runs])) for name, runs in found.items()}


def percentile(delays, share):
    return {name: float(np.percentile(values, share)) for name, values in delays.items()}


def row(what, values, digits, at_most=None, at_least=None):
    """A line of the table. The bounds are on neuroflow's value over each named peer's."""
    verdicts = []
    for sign, bounds in (("≤", at_most), ("≥", at_least)):
        for peer, bound in (bounds or {}).items():
            ratio = values["neuroflow"] / values[peer]
            verdict = "met" if (ratio <= bound if sign == "≤" else ratio >= bound) else "**missed**"
            verdicts.append(f"{ratio:.2f} × {NAMES[peer]} ({sign} {bound:g}: {verdict})")
    cells = [f"{values[name]:,.{digits}f}" if name in values else "" for name in NAMES]
    print(f"| {what} | {' | '.join(cells)} | {'; '.join(verdicts)} |", flush=True)


def plot(path, chain, loop):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    titles = "Source, 3 relays, sink", "Closed loop: amplifier's last byte to UDP trigger"
    for axes, delays, title in zip(figure.subplots(1, 2, sharex=True, sharey=True), (chain, loop), titles, strict=True):
        for label, values in delays.items():
            style = {"color": "black", "linestyle": ":"} if label.startswith("bare") else {}
            axes.plot(np.sort(values), np.linspace(100, 100 / len(values), len(values)), label=label, **style)
        axes.set(xscale="log", yscale="log", ylim=(0.2, 110), title=title, xlabel="latency (ms)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], minor=False)
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, loc="lower left")
    figure.axes[0].set_ylabel("share that took longer (%)")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", nargs="?")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    repeats, hold = (1, 5) if arguments.quick else (3, 60)
    print(f"| | {' | '.join(NAMES.values())} | neuroflow's ratio (target) |\n|---|--:|--:|--:|--:|---|")

    paced, loops = {name: [] for name in NAMES}, {"as processes": [], "fused": []}
    for _ in range(repeats):
        for name, runs in rounds(1, NAMES, Work(chunks=240)).items():
            paced[name] += runs
        for way, found in loops.items():
            found.extend(measure_loop(way == "fused", 280))
    delays = {name: np.concatenate([run.delays for run in runs]) for name, runs in paced.items()}
    for share, label in ((50, "median"), (99, "p99")):
        bounds = {"ezmsg": 0.5, "timeflux": 0.2, "zmq": 1.25}
        row(f"128 × 16 at 512 Hz: {label} latency, ms", percentile(delays, share), 2, bounds)
    row("The same: CPU, % of a core", median(paced, "cpu"), 1, {"ezmsg": 0.5})
    for way, bound in (("as processes", 2), ("fused", 1)):
        both = {"neuroflow": loops[way], "zmq": delays["zmq"]}
        row(f"Closed loop {way}: median, ms", {"neuroflow": percentile(both, 50)["neuroflow"]}, 2)
        row(f"Closed loop {way}: p99, ms, beside the bare chain's", percentile(both, 99), 2, {"zmq": bound})

    unpaced = rounds(repeats, NAMES, Work(chunks=15_000, paced=False))
    row("128 × 16, unpaced: chunks/s", median(unpaced, "rate"), 0, at_least={"ezmsg": 5})
    row("The same: chunks lost", {name: sum(run.lost for run in runs) for name, runs in unpaced.items()}, 0)
    fused = rounds(repeats, ["neuroflow", "ezmsg"], Work(chunks=30_000, paced=False, fused=True))
    row("The same in one process: chunks/s", median(fused, "rate"), 0, at_least={"ezmsg": 5})

    wide = rounds(repeats, ["neuroflow", "zmq", "ezmsg"], WIDE._replace(chunks=5000, paced=False))
    row("1024 × 30, unpaced: chunks/s", median(wide, "rate"), 0, at_least={"ezmsg": 1.3})
    held = measure("neuroflow", WIDE._replace(chunks=1000 * hold))
    row(f"1024 × 30 at 30 kHz for {hold} s: chunks/s, of 1,000", {"neuroflow": held.rate}, 1)
    row("The same: chunks lost", {"neuroflow": held.lost}, 0)
    row("The same: p99 latency, ms", percentile({"neuroflow": held.delays}, 99), 2)

    started = rounds(repeats, NAMES, Work(chunks=32, relays=4, settle=0), weigh=True)
    row("6 nodes: start to first chunk, s", median(started, "start"), 2, {"timeflux": 0.5})
    row("6 nodes: memory (PSS), MiB", median(started, "memory"), 0, {"timeflux": 0.5})
    if arguments.plot:
        plot(arguments.plot, {NAMES[name]: d for name, d in delays.items()}, {**loops, "bare chain": delays["zmq"]})


if __name__ == "__main__":
    main()
