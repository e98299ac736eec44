"""Pairs from two cameras on a made-up network, with a made-up clock."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stereo.pairing import CameraStamp, MomentPairer, Pairer
from tests.support.movement import SCENES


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


GRAIN = np.random.default_rng(0).integers(0, 7, (300, 320), np.uint8)


def frames_of(side, fps, seconds, lag=0.0, stall=None, stamp=None, jitter=0.003):
    """Each with its arrival. In a stall from 12 to 14 s they wait, are lost, or are late from then on."""
    random, arrival = np.random.default_rng(side), 0
    for time in np.arange(0, seconds, 1 / fps):
        due = time + lag + random.exponential(jitter)
        if stall and time >= 12:
            if (stall == "lost" and time < 14) or (stall == "both" and 12.5 < time < 13.5):
                continue
            due = due + 2 if stall == "late" else max(due, 14 + lag)
        arrival = max(due, arrival + 0.001)
        yield arrival, side, time, stamp and stamp(time)


def paired(scene, fps=25, seconds=12, delay=None, left=None, **right):
    """The pairer, and when each pair's two views were taken."""
    pairer, pairs = MomentPairer(0.02, delay, [True, True]), []
    frames = sorted([*frames_of(0, fps, seconds, **(left or {})), *frames_of(1, fps, seconds, **right)])
    for number, (arrival, side, time, stamp) in enumerate(frames):
        view = (SCENES[scene](side, time) >> side) + GRAIN[number * 7 % 60 :][:240]
        pairs += [pair[:2] for pair in pairer.add(side, arrival, stamp, view, time)]
    assert 2 * len(pairs) + pairer.unmatched + pairer.waiting == len(frames)
    return pairer, np.array(pairs)


def one_moment(pairs, since=0):
    left, right = pairs[pairs[:, 0] >= since].T
    return np.mean(left == right)


@pytest.mark.parametrize("scene", ["hand", "swing", "bounce", "shake", "counter"])
@pytest.mark.parametrize(("fps", "lag"), [(25, 0.2), (30, -0.11), (10, 0.45)])
@pytest.mark.slow
def test_a_lag_is_measured_from_movement(scene, fps, lag):
    pairer, pairs = paired(scene, fps, lag=max(lag, 0), left={"lag": max(-lag, 0)})
    assert (one_moment(pairs, since=7), pairer.basis) == (1, "movement")
    assert (pairs[:, 0] >= 7).sum() > 4.5 * fps


@pytest.mark.parametrize("scene", SCENES)
def test_cameras_that_are_in_step_keep_a_delay_of_zero(scene):
    pairer, pairs = paired(scene)
    assert pairer.delay == 0
    assert one_moment(pairs) == 1
    assert len(pairs) > 295


def test_a_binary_counter_only_nearly_repeats_and_gives_the_true_lag():
    pairer = MomentPairer(0.02, None, [False, False])
    for arrival, side, number in sorted((n / 25 + 0.2 * side, side, n) for n in range(200) for side in (0, 1)):
        bits = np.array([[255 * (number >> bit & 1) for bit in range(8)]], np.uint8)
        pairer.add(side, arrival, None, bits.repeat(240, 0).repeat(40, 1), number)
    assert pairer.delay == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize("frames", [3, 7, 20])
@pytest.mark.parametrize("lag", [0, 1 / 30])
def test_a_loop_gives_the_nearest_lag_that_fits_even_after_a_jerky_start(frames, lag):
    """A lamp's flicker repeats like that, and so does a clip on a screen."""
    random, pairer = np.random.default_rng(frames), MomentPairer(0.02, None, [False, False])
    loop = random.integers(0, 256, (frames, 6, 8), np.uint8).repeat(40, 1).repeat(40, 2)
    arrivals = [
        (number / 30 + side * lag + random.uniform(0, 0.016 if side and number < 25 else 0.001), side, number)
        for number in range(240)
        for side in (0, 1)
    ]
    for arrival, side, number in sorted(arrivals):
        pairer.add(side, arrival, None, loop[number % frames], number)
        assert abs(pairer.delay) < 0.05
    assert pairer.delay == pytest.approx(lag, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("stall", ["wait", "lost", "both", "late"])
@pytest.mark.parametrize("stamp", [None, CameraStamp], ids=["", "stamped"])
def test_after_a_stall_frames_find_their_partners_or_none(stall, stamp):
    _, pairs = paired("hand", seconds=20, stall=stall, stamp=stamp, lag=0.12)
    assert one_moment(pairs, since=10) == 1
    assert (pairs[:, 0] >= 10).sum() > (245 if stall == "wait" else 145)


def test_a_jittery_network_mixes_up_few_pairs():
    assert one_moment(paired("hand", jitter=0.012, lag=0.2)[1], since=5) > 0.98


def test_the_cameras_own_times_need_no_movement():
    pairer, pairs = paired(
        "still", lag=0.3, stamp=lambda time: CameraStamp(time - 5, 5), left={"stamp": lambda time: CameraStamp(time, 0)}
    )
    assert (one_moment(pairs, since=0.5), pairer.basis, pairer.delay) == (1, "stamps", pytest.approx(0.3, abs=0.003))


@pytest.mark.parametrize("wrong", [lambda t: t + 0.4, lambda t: t + 3600, lambda t: 0, lambda t: t // 1], ids=range(4))
def test_a_clock_that_is_wrong_is_overruled(wrong):
    _, pairs = paired(
        "hand",
        lag=0.2,
        stamp=lambda time: CameraStamp(wrong(time), 0),
        left={"stamp": lambda time: CameraStamp(time, 0)},
    )
    assert one_moment(pairs, since=5) == 1


@pytest.mark.parametrize(("error", "basis"), [(0, "stamps"), (0.004, "stamps"), (0.4, "movement")])
@pytest.mark.parametrize("reported_at", [0, 6])
def test_clocks_count_alike_whether_they_are_reported_before_or_after_a_measurement(reported_at, error, basis):
    def clock(epoch):
        return lambda time: CameraStamp(time, epoch if time >= reported_at else None)

    pairer, pairs = paired("hand", seconds=8, lag=0.2, stamp=clock(error), left={"stamp": clock(0)})
    assert (one_moment(pairs, since=5), pairer.basis) == (1, basis)


def test_a_delay_that_is_given_is_kept():
    pairer, pairs = paired("hand", seconds=4, delay=0.2, lag=0.2)
    assert (one_moment(pairs), pairer.basis, pairer.delay) == (1, "setting", 0.2)
