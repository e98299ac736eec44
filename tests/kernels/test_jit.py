"""The kernels' cache, compiling ahead, and sharing one picture among threads."""

import errno
import importlib.util
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import Mock

import cv2
import numpy as np
import pytest

import stream
from stereo import jit, threads
from stereo.jit import kernel, kernel_decorator
from stream.page.kernels.ahead import LATER_STEPS


def test_a_kernel_works_where_no_cache_can_be_kept():
    made = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", made)  # it has no file, so numba finds no folder for it
    assert kernel(made["double"])(21) == 42


@pytest.mark.parametrize(
    "harm", ["torn index", "torn code", "hole in the code", "another signature's code", "full disk"]
)
def test_a_kernel_works_whatever_has_become_of_its_cache(tmp_path, monkeypatch, harm):
    def double():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return kernel(module.double)

    (tmp_path / "doubling.py").write_text("def double(x): return 2 * x")
    first = double()
    assert first(21) == 42
    (file,) = Path(first.stats.cache_path).glob("*.nbi" if harm == "torn index" else "*.nbc")
    data = file.read_bytes()
    file.write_bytes(data[:300] + bytes(400) + data[700:] if harm == "hole in the code" else data[: len(data) // 2])
    if harm == "another signature's code":
        first(0.5)
        file.write_bytes(next(each for each in file.parent.glob("*.nbc") if each != file).read_bytes())
    with monkeypatch.context() as disk:
        if harm == "full disk":
            disk.setattr(os, "replace", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
        second = double()
        assert (second(21), len(second.stats.cache_hits)) == (42, 0)
    third = double()
    assert (third(21), len(third.stats.cache_hits)) == (42, harm != "full disk")


def test_a_kernel_is_cached_under_another_name_once_a_file_that_it_uses_is_edited(tmp_path):
    def name_with(constants):
        (tmp_path / "constants.py").write_text(constants)
        return kernel_decorator(str(tmp_path / "constants.py"))(lambda: 0).py_func.__qualname__

    assert name_with("SIDE = 1") == name_with("SIDE = 1") != name_with("SIDE = 2")


def test_asking_whether_kernels_are_compiling_does_not_load_numba():
    code = "import sys; from stereo.compiling import is_compiling; print(is_compiling(), 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]


@pytest.mark.slow
@pytest.mark.parametrize("method", LATER_STEPS)
def test_what_is_compiled_ahead_is_what_the_method_uses(method, data):
    code = f"""
import gc, numba, stream
from stream.page.kernels.ahead import compile_later_steps
from tools.samples import dibco, frames
def loaded():
    return sum(len(each.signatures) for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
for gray in [*frames(), *(gray for gray, _ in dibco(2011))]:  # some of these show their backs
    stream.binarize(gray, {method!r})
before = loaded()
compile_later_steps({method!r})
assert loaded() == before > 0
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(stream.__file__).parents[1])


@pytest.mark.slow
def test_the_cache_notices_an_edit_in_the_vector_helpers(tmp_path, monkeypatch):
    for package in ("stream", "stereo"):
        source = Path(stream.__file__).parents[1] / package
        shutil.copytree(source, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    code = """
import numpy as np
from stream.page.kernels import background
gray = np.full((1, 16), 100, np.uint8)
print(background.darker_than(gray, np.full((1, 4), 200, np.uint8), 4, 0.8, onto=np.full_like(gray, 255)).max())
print(sum(background._compare_rows.stats.cache_hits.values()))
"""

    def lightest_and_hits():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    assert [lightest_and_hits(), lightest_and_hits()] == [["0", "0"], ["0", "1"]]
    helpers = tmp_path / "stereo/vectors.py"
    helpers.write_text(helpers.read_text("utf-8").replace("[0] * kind.count", "[-1] * kind.count"), "utf-8")
    assert lightest_and_hits() == ["255", "0"]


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
