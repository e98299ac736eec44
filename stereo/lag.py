"""Measuring how much later one camera is than the other, from what moves in both views.

Each frame gives a few signals that don't depend on where in the picture a thing is, such as how much has changed and
how fast it moves. The lag is the shift in time at which the two cameras' signals correlate best.
"""

from collections import deque

import cv2
import numpy as np

from stereo.rig import Matrix

MOST_LAG = 2.5  # seconds between two cameras

_SAMPLES = 320  # along the longer side
_SHRINK = 4  # samples that make one pixel of a thumbnail
_NOISE = 3  # levels of gray in a thumbnail
_WINDOW_SECONDS = 5
_WINDOW_FRAMES = 30  # if these take longer
_FEWEST_FRAMES = 20
_LEAST_MOVING = 0.2  # of the frames. A clock that ticks in the picture is less.
_STEPS = 4  # lags that are tried, for each frame
_LEAST_MISFIT = 0.003
_GOOD_FIT = -1.5  # in the logarithm of the misfit
_CLEAR_GAIN = 1.0  # the same
_NEARLY = 0.9
_REPEATED = 0.03  # of a signal's spread
_ONE_WAY = 0.7
_REAL_SPREAD = 4  # pixels of a thumbnail

_CHANGE, _BRIGHTNESS, _X, _Y, _SPEED_X, _SPEED_Y = range(6)
_LEAST_SPREAD = np.array([0.5, 0.05, 0.3, 0.3, 0.02, 0.02])


class Movement:
    """One camera's signals over the last seconds."""

    def __init__(self) -> None:
        self._last: tuple[float, Matrix] | None = None
        self._samples: deque[tuple[float, float, Matrix]] = deque()

    def add(self, time: float, view: Matrix) -> None:
        last = self._last
        thumbnail = _thumbnail(view)
        self._last = time, thumbnail
        if last and last[1].shape == thumbnail.shape and time > last[0]:
            self._samples.append((time, time - last[0], _signals(last[1], thumbnail)))
        while len(self._samples) > 2 * _WINDOW_FRAMES and time - self._samples[0][0] > _WINDOW_SECONDS + MOST_LAG:
            self._samples.popleft()

    @property
    def is_moving(self) -> bool:
        return any(signals[_CHANGE] for _, _, signals in list(self._samples)[-_FEWEST_FRAMES:])

    def signals(self) -> tuple[Matrix, float, Matrix] | None:
        """The times, the period, and time × signal. A frame after a lost one would show too much change."""
        if len(self._samples) < _FEWEST_FRAMES:
            return None
        times, intervals, signals = map(np.array, zip(*self._samples, strict=True))
        period = float(np.median(intervals))
        signals[intervals > 1.6 * period] = np.nan
        return times, period, signals


def measured_lag(left: Movement, right: Movement, current: float, slack: float) -> float | None:
    """How much later the right camera is: `current` if that fits about as well as any; None if nothing tells.

    A new lag lies within `slack` of one at which the cameras' frames coincide, so that they still make pairs.
    """
    first, second = left.signals(), right.signals()
    if not first or not second:
        return None
    left_times, period, left_signals = first
    times, other_period, signals = second
    is_recent = (times > times[-1] - _WINDOW_SECONDS) | (np.arange(len(times)) >= len(times) - _WINDOW_FRAMES)
    times = times[is_recent]
    signals = signals[is_recent]
    if np.mean(signals[:, _CHANGE] > 0) < _LEAST_MOVING:
        return None
    step = min(period, other_period) / _STEPS
    if np.sum(times - current > left_times[0]) < _FEWEST_FRAMES:
        return None  # the lag in use would have no say yet
    reach = round(MOST_LAG / step)
    lags = np.arange(-reach, reach) * step + _in_step(current, times, left_times, period)
    misfits = np.zeros(len(lags))
    later = (other_period - period) / 2  # a signal holds for the middle of its interval
    for signal in _telling(signals):
        shifted = np.interp(times - later - lags[:, None], left_times, left_signals[:, signal], np.nan, np.nan)
        misfits += _misfit(shifted, signals[:, signal], _LEAST_SPREAD[signal])
    if misfits.min() > _GOOD_FIT:
        return None
    is_good = misfits < max(misfits.min() + _CLEAR_GAIN, misfits.min() * _NEARLY)
    if is_good[np.abs(lags - current) <= period / 2].any():
        return current
    # Movement that repeats fits at several lags.
    is_dip = is_good & (misfits == cv2.erode(misfits[None], np.ones((1, 4 * _STEPS + 1), np.uint8))[0])
    lag = min(lags[is_dip], key=lambda each: abs(each - current))
    if loop := _loop_frames(signals) * other_period:  # it fits at each turn, and only jitter would choose among those
        lag -= round((lag - current) / loop) * loop
        if abs(lag - current) <= period / 2:
            return current
    in_step = _in_step(lag, times, left_times, period)
    return float(in_step if abs(lag - in_step) < step else np.clip(lag, in_step - slack, in_step + slack))


def _in_step(lag: float, times: Matrix, left_times: Matrix, period: float) -> float:
    """The nearest lag at which the cameras' frames coincide."""
    apart = times[:, None] - left_times - lag
    nearest = np.take_along_axis(apart, np.abs(apart).argmin(axis=1)[:, None], 1)
    near = nearest[np.abs(nearest) <= period]
    return lag + float(np.sort(near)[len(near) // 2]) if len(near) else lag


def _loop_frames(signals: Matrix) -> int:
    """After how many frames the signals repeat; 0 if they don't. What only nearly repeats still tells the true lag."""
    spreads = np.maximum(np.nanstd(signals, axis=0), _LEAST_SPREAD)
    for frames in range(2, len(signals) // 2 + 1):
        apart = (np.abs(signals[frames:] - signals[:-frames]) / spreads).max(axis=1)
        known = apart[~np.isnan(apart)]  # a still frame has no place
        if len(known) >= max(frames, _FEWEST_FRAMES / 2) and known.max() < _REPEATED:
            return frames
    return 0


def _telling(signals: Matrix) -> set[int]:
    """The signals that can tell a lag. What only passes by reaches one camera first, which looks just like one."""
    telling = set(range(signals.shape[1]))
    for place, speed in ((_X, _SPEED_X), (_Y, _SPEED_Y)):
        steps = np.diff(signals[:, place])
        if _is_one_way(steps[np.abs(steps) > 0.05]) or _is_one_way(signals[np.abs(signals[:, speed]) > 0.02, speed]):
            # Across its way, only real movement counts, and not the wobble that a texture gives the signals.
            across = _X + _Y - place
            speed_across = _SPEED_X + _SPEED_Y - speed
            places = signals[:, across]
            speeds = np.nanmean(np.abs(signals[:, [speed_across, speed]]), axis=0)
            is_real = {across: np.nanstd(places) > _REAL_SPREAD, speed_across: speeds[0] > speeds[1] / 2}
            telling &= {signal for signal in is_real if is_real[signal]}
    return telling


def _is_one_way(steps: Matrix) -> bool:
    return len(steps) >= _FEWEST_FRAMES / 2 and bool(abs(np.sign(steps).mean()) > _ONE_WAY)


def _misfit(shifted: Matrix, signal: Matrix, least_spread: float) -> Matrix:
    """The logarithm of the variance that the other camera leaves unexplained at each lag; 0 for no evidence."""
    is_known = ~np.isnan(shifted + signal)
    count = is_known.sum(axis=1).clip(1, None)
    first, second = (np.where(is_known, each, 0) for each in (shifted, signal))
    first, second = ((each - (each.sum(axis=1) / count)[:, None]) * is_known for each in (first, second))
    spreads = [np.sqrt((each**2).sum(axis=1) / count) for each in (first, second)]
    correlation = (first * second).sum(axis=1) / count / np.maximum(spreads[0] * spreads[1], 1e-12)
    has_evidence = (count >= _FEWEST_FRAMES) & (np.minimum(*spreads) > least_spread)
    misfit = np.log(np.maximum(1 - correlation.clip(0, 1) ** 2, _LEAST_MISFIT))
    return np.where(has_evidence, misfit * np.sqrt(count / count.max()), 0)  # a few frames fit by chance more easily


def _thumbnail(view: Matrix) -> Matrix:
    step = max(1, max(view.shape[:2]) // _SAMPLES)
    samples = view[::step, ::step, 1] if view.ndim == 3 else view[::step, ::step]
    size = [max(2, side // _SHRINK) for side in samples.shape[::-1]]
    return cv2.GaussianBlur(cv2.resize(samples.astype(np.float32), size, interpolation=cv2.INTER_AREA), (3, 3), 0)


def _signals(before: Matrix, after: Matrix) -> Matrix:
    difference = after - before
    change = np.maximum(np.abs(difference) - _NOISE, 0)
    moments = cv2.moments(change)
    if not (total := moments["m00"]):
        return np.array([0, 0, np.nan, np.nan, 0, 0])
    slopes = [slope[change > 0] for slope in np.gradient((before + after) / 2)[::-1]]
    speeds = [-(slope @ difference[change > 0]) / (slope @ slope + 1) for slope in slopes]
    return np.array([np.sqrt(total), difference.mean(), moments["m10"] / total, moments["m01"] / total, *speeds])
