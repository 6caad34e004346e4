"""How soon the detector marks a state of known onset, against how often it marks one that is not there.

The states are the simulated amplifier's: about 2 s of twice (`up`) or 0.4 times (`down`) the gamma amplitude.
The settings are read from the shipped graphs. `closed_loop_fast` was chosen on seeds from 100 on.
"""

from dataclasses import dataclass, field
from importlib.resources import files

import numpy as np
import yaml

from neuroflow.nodes.acquisition.amplifier_source import AmplifierSource
from neuroflow.nodes.closed_loop.bandpower import Bandpower
from neuroflow.nodes.closed_loop.mad_detector import MadDetector
from neuroflow.testing import Recording, feed

SEEDS, SECONDS, RATE = range(8), 900, 512
LABELS = ("up", "down")
FILLED = 22.0
"""Seconds by which either graph decides."""
AFTERMATH = 1.5
"""Seconds for which a state stays in the paper's window and smoothing. Marks there are neither true nor false."""


@dataclass
class Score:
    states: int = 0
    delays: list[float] = field(default_factory=list)
    false: int = 0
    quiet_minutes: float = 0.0

    @property
    def delay(self):
        """The median over all states, where a missed one counts as endless."""
        return np.median(self.delays + [np.inf] * (self.states - len(self.delays)))

    @property
    def false_rate(self):
        return self.false / self.quiet_minutes


def settings(*graphs):
    """The parameters of `power` and `detect`, each graph laid over the one before."""
    found = {"power": {}, "detect": {}}
    for graph in graphs:
        nodes = yaml.safe_load((files("neuroflow.graphs") / f"{graph}.yaml").read_text())["nodes"]
        for name, parameters in found.items():
            parameters.update({k: v for k, v in nodes.get(name, {}).items() if k not in ("type", "input")})
    return found


def simulate(seed):
    amp = feed(AmplifierSource(channels=2, rate=RATE, duration=SECONDS, speed="max", chunk=2**16, seed=seed))
    return Recording.from_array(amp["main"].data[1] - amp["main"].data[0], RATE), amp["events"].events


def add_to(scores, power, events, states):
    """A state is found by the first mark of its label while it lasts; a false alarm is a run of marks in a pause."""
    times = power.times
    quiet = times >= FILLED
    for state in states:
        quiet &= (times < state.time) | (times > state.time + state.duration + AFTERMATH)
    for label, score in scores.items():
        marked = np.isin(times, [event.time for event in events if event.label == label])
        score.false += int(np.sum(marked[1:] & ~marked[:-1] & quiet[1:]))
        score.quiet_minutes += quiet.sum() / power.description.rate / 60
        for state in states:
            if state.label == label and FILLED <= state.time <= SECONDS - state.duration:
                delays = times[marked & (times >= state.time) & (times < state.time + state.duration)] - state.time
                score.states += 1
                score.delays += delays[:1].tolist()


def measure(parameters, sessions):
    scores = {label: Score() for label in LABELS}
    for pair, states in sessions:
        power = feed(Bandpower(**parameters["power"]), pair)["main"]
        add_to(scores, power, feed(MadDetector(**parameters["detect"]), power)["main"].events, states)
    return scores


def main():
    sessions = [simulate(seed) for seed in SEEDS]
    paper = measure(settings("closed_loop"), sessions)
    fast = measure(settings("closed_loop", "closed_loop_fast"), sessions)
    print(f"{len(SEEDS)} simulated sessions of {SECONDS // 60} minutes. A missed state counts as an endless delay.\n")
    print("| State | Graph | Found | Median delay | 90 % found within | False alarms a minute of pause |")
    print("|---|---|---|---|---|---|")
    for label in LABELS:
        for graph, score in (("closed_loop", paper[label]), ("closed_loop_fast", fast[label])):
            ninth = sorted(score.delays)[int(0.9 * score.states) :]
            slow = f"{1000 * ninth[0]:.0f} ms" if ninth else "never"
            print(
                f"| `{label}` | `{graph}` | {len(score.delays)} of {score.states} | {1000 * score.delay:.0f} ms "
                f"| {slow} | {score.false_rate:.2f} ({score.false}) |"
            )
    print("\n| State | Delay, fast ÷ paper | False alarms, fast ÷ paper | Target | |\n|---|---|---|---|---|")
    for label in LABELS:
        delay, false = fast[label].delay / paper[label].delay, fast[label].false_rate / paper[label].false_rate
        verdict = "met" if delay <= 0.25 and false <= 1 else "missed"
        print(f"| `{label}` | {delay:.2f} | {false:.2f} | at most 0.25 and 1 | {verdict} |")


if __name__ == "__main__":
    main()
