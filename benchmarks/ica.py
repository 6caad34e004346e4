"""A whole ICA cleaning beside MNE's Infomax with `find_bads_eog`, on one thread.

Give it EEGLAB's tutorial set: `python benchmarks/ica.py eeglab_data.set`.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

import mne
from threadpoolctl import threadpool_limits

import neuroflow

ROUNDS = 3


def ours(raw, **parameters):
    return neuroflow.apply({"type": "ica_cleaner", **parameters}, raw)


def theirs(raw, seconds=None):
    copy = raw.copy().crop(0, seconds).filter(1, None, picks=["eeg", "eog"])
    ica = mne.preprocessing.ICA(method="infomax", random_state=0).fit(copy)
    ica.exclude = ica.find_bads_eog(copy)[0]
    return ica.apply(raw.copy())


def main():
    usual = Path(os.environ.get("NEUROFLOW_TEST_DATA", "."), "data/eeg/eeglab_data.set")
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else usual
    if not path.is_file():
        sys.exit(__doc__)
    mne.set_log_level("error")
    raw = mne.io.read_raw_eeglab(path, preload=True)
    raw.set_channel_types({name: "eog" for name in raw.ch_names if "EOG" in name})
    ways = {
        ("MNE", "all"): theirs,
        ("MNE", 60): partial(theirs, seconds=60),
        **{
            (algorithm, span): partial(ours, algorithm=algorithm, calibration=span)
            for algorithm in ("fastica", "infomax")
            for span in (60, "all")
        },
    }
    best = dict.fromkeys(ways, float("inf"))
    with threadpool_limits(1):
        for _ in range(ROUNDS):
            for way, clean in ways.items():
                start = time.process_time()
                clean(raw)
                best[way] = min(best[way], time.process_time() - start)
    print("| `algorithm` | `calibration` | CPU seconds | Times as fast as MNE on all | On the same span |")
    print("|---|---|---|---|---|")
    for (name, span), seconds in best.items():
        ratios = best["MNE", "all"] / seconds, best["MNE", span] / seconds
        print(f"| {name} | {span} | {seconds:.2f} | {ratios[0]:.1f} | {ratios[1]:.1f} |")


if __name__ == "__main__":
    main()
