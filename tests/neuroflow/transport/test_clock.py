import numpy as np
import pytest

from neuroflow.transport.clock import ClockEstimate


@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_clock_is_followed_through_jitter_and_a_cut(seed):
    random, clock = np.random.default_rng(seed), ClockEstimate()

    def theirs(moment):
        return moment * (1 + 100e-6) + 7.5

    for moment in np.arange(1000, 1300, 0.2):
        if not 1100 < moment < 1130:
            there, back = 2e-4 + random.exponential(3e-4, 2) + 0.05 * (random.random(2) < 0.1)
            clock.add(moment, theirs(moment + there), theirs(moment + there + 0.1), moment + there + 0.1 + back)
        if moment > 1001:
            assert abs(clock.offset(moment) - (theirs(moment) - moment)) < 5e-4
    assert clock.drift == pytest.approx(100e-6, rel=0.05)
