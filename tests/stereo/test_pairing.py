import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stereo.pairing.pairer import Pairer


def run(pairer, frames):
    return [pair for _, side, time in sorted(frames) for pair in pairer.add(side, time, time)]


@given(st.integers(0, 9999), st.floats(0.002, 0.05), st.floats(0, 0.3))
def test_jittering_drifting_dropping_cameras(seed, tolerance, loss):
    chance, frames = random.Random(seed), []
    for side in (0, 1):
        period, start, arrival = 1 / 30 * chance.uniform(0.98, 1.02), chance.uniform(0, 0.1), 0
        for number in range(600):
            time = start + number * period + chance.uniform(-0.004, 0.004)
            arrival = max(arrival + 1e-6, time + chance.expovariate(100))
            if chance.random() > loss:
                frames.append((arrival, side, time))
    pairer = Pairer(tolerance)
    pairs = run(pairer, frames)
    assert pairs
    assert all(abs(left - right) <= tolerance for left, right in pairs)
    assert all(list(side) == sorted(set(side)) for side in zip(*pairs, strict=True))
    assert 2 * len(pairs) + pairer.unmatched + pairer.waiting == len(frames)


@pytest.mark.parametrize("offset", [0, 0.005, -0.015, 0.0166, 0.03])
def test_steady_cameras_pair_every_frame_with_a_near_partner(offset):
    frames = [(time, side, time) for side in (0, 1) for time in (n / 30 + side * offset for n in range(100))]
    pairs = run(Pairer(0.02), frames)
    assert len(pairs) >= 98
    assert max(abs(left - right) for left, right in pairs) < 0.017


def test_it_says_why_there_are_no_pairs():
    pairer = Pairer(0.005)
    assert not run(
        pairer, [(time, side, time) for side in (0, 1) for time in (n / 30 + side * 0.014 for n in range(30))]
    )
    assert pairer.why_no_pairs() == "the cameras' frames are about 15 ms apart, and --tolerance-ms is 5"
    pairer = Pairer(0.005)
    assert not run(pairer, [(n, 0, n) for n in range(30)])
    assert pairer.why_no_pairs() == "the right camera sends no frames"
    assert pairer.unmatched + pairer.waiting == 30
