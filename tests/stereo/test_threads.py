import threading

import cv2
import numpy as np
import pytest

import stream
from stereo import threads
from stream.page.kernels import jit


@pytest.fixture
def thread_count(monkeypatch):
    """Sets how many threads there are, and has even a small picture shared among them."""
    monkeypatch.setattr(jit, "_LEAST_BAND_BYTES", 1)
    monkeypatch.setattr(threads, "_LEAST_STAGE_PIXELS", 1)
    return lambda count: monkeypatch.setattr(cv2, "getNumThreads", lambda: count)


@pytest.mark.parametrize("method", ["sauvola", "percentile", "guided-sauvola"])
def test_stages_side_by_side_change_no_byte(scene, method, thread_count):
    gray = scene.view().copy()
    gray[100:160, 100:400] = 20  # a solid
    thread_count(1)
    alone = stream.binarize(gray, method)
    thread_count(3)
    assert np.array_equal(stream.binarize(gray, method), alone)


def test_stages_within_stages_all_run_once_on_two_threads(thread_count):
    thread_count(2)
    image, rows, meeting = np.zeros((500, 4), np.uint8), [], threading.Barrier(2, timeout=10)

    def stage():
        meeting.wait()  # both threads are taken from here on
        jit.over_bands(lambda _, top, bottom: rows.extend(range(top, bottom)), image)
        return threading.get_ident()

    assert len(set(threads.both(stage, stage, image))) == 2
    assert sorted(rows) == sorted([*range(500)] * 2)


def test_an_error_in_either_stage_is_raised(thread_count):
    thread_count(2)
    for stages in ((int, lambda: 1 / 0), (lambda: 1 / 0, int)):
        with pytest.raises(ZeroDivisionError):
            threads.both(*stages, np.zeros((9, 9)))
