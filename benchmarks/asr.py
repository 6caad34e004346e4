"""ASR beside mne-denoise, on one thread: `pip install mne-denoise`, then `python benchmarks/asr.py`.

Both calibrate on the same 60 s and clean the same signal, with cutoff 20, a step of 32 samples and the shaping
filter. neuroflow runs as the whole node behind its driver; mne-denoise as one call, its fastest way. Times are
CPU time, the best of the repeats.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from mne_denoise.asr import calibrate_asr, process_asr
from scipy.signal import butter, lfilter, sosfilt
from threadpoolctl import threadpool_limits

from neuroflow.nodes.asr.asr import Asr
from neuroflow.testing import Recording, feed

# Channels, rate, seconds to clean, repeats.
CASES = [(32, 128, 120, 3), (64, 500, 30, 2), (128, 512, 15, 1)]


def simulate(channels, rate, seconds, random):
    """Mixed sources with a falling spectrum and unequal strengths, and a burst every 5 s after the first minute."""
    sources = lfilter([1], [1, -0.9], random.normal(size=(channels, (60 + seconds) * rate)))
    sources *= 1 + 0.3 * np.sin(np.arange(sources.shape[1]) / rate * random.uniform(0.5, 3, (channels, 1)))
    mixing = np.linalg.qr(random.normal(size=(channels, channels)))[0] / np.arange(1, channels + 1)
    data = 8 * np.sqrt(channels) * mixing @ sources
    for start in range(62 * rate, data.shape[1] - rate, 5 * rate):
        data[:, start : start + rate // 2] += random.normal(0, 60, (channels, 2)) @ random.normal(size=(2, rate // 2))
    data = sosfilt(butter(4, 1, "highpass", fs=rate, output="sos"), data)
    return data[:, : 60 * rate].copy(), data[:, 60 * rate :].copy()


def timed(times, name, function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    times[name] = min(times.get(name, np.inf), time.process_time() - began)
    return result


def measure(channels, rate, seconds, repeats, model):
    clean, data = simulate(channels, rate, seconds, np.random.default_rng(channels))
    calibration, signal = Recording.from_array(clean, rate), Recording.from_array(data, rate)
    times = {}
    for _ in range(repeats):
        state, _ = timed(times, "peer fit", calibrate_asr, clean, rate, calibration="manual", filter_kind="asr")
        timed(times, "fit", feed, Asr(select_clean=False, warmup="drop", save_model=model), calibration)
    for _ in range(3):
        # The memory limit chooses between its two ways of taking covariances.
        for limit in (1, 512):
            theirs, _ = timed(times, "peer", process_asr, data, rate, state, stepsize=32, max_mem_mb=limit)
        ours = timed(times, "whole", feed, Asr(model=model), signal)["main"].data
        timed(times, "chunks", feed, Asr(model=model), signal, chunk=32)
    return [
        f"{channels} at {rate} Hz",
        f"{times['peer fit'] / times['fit']:.1f} ({times['fit']:.2f} s)",
        *(f"{times['peer'] / times[way]:.1f} ({seconds / times[way]:.0f} × real time)" for way in ("whole", "chunks")),
        f"{np.linalg.norm(ours - theirs) / np.linalg.norm(theirs):.0e}",
    ]


def main():
    print("| Channels | Calibration, times as fast | Cleaning | Cleaning in chunks of 32 | Outputs differ by |")
    print("|---|---|---|---|---|")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            print("| " + " | ".join(measure(*case, Path(folder) / "model.npz")) + " |", flush=True)


if __name__ == "__main__":
    main()
