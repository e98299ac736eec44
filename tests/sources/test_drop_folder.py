"""--watch takes each file once, when it is whole."""

import shutil
import signal
import time
from contextlib import closing

import cv2
import pytest

from stream.errors import InkstreamError
from stream.image.listing import no_target
from stream.sources import drop_folder
from stream.sources.drop_folder import DropFolder
from stream.sources.source import Identity
from tests.support.numbered import numbered, put
from tests.support.processes import eventually, manifest, posix_only
from tests.support.sheets import sheet


@pytest.fixture
def watch(tmp_path, monkeypatch):
    """Gives a function of the frames that the folder gives in a while, each of which then counts as taken."""
    monkeypatch.setattr(drop_folder, "_STILL_SECONDS", 0)
    monkeypatch.setattr(drop_folder, "TICK_SECONDS", 0.01)
    with closing(DropFolder(tmp_path, no_target)) as source:
        frames = source.frames()

        def look():
            new = [frame for _ in range(12) if (frame := next(frames))]
            source.note_taken(Identity(frame.source, frame.fingerprint) for frame in new)
            return new

        yield look


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp"])
def test_a_file_whose_writer_stalls_waits_until_it_is_whole(watch, tmp_path, suffix):
    data = cv2.imencode(suffix, sheet(0))[1].tobytes()
    for length in (0, len(data) // 2):
        (tmp_path / f"a{suffix}").write_bytes(data[:length])
        assert watch() == []
    (tmp_path / f"a{suffix}").write_bytes(data)
    assert [frame.error for frame in eventually(watch)] == [None]


def test_a_name_that_is_used_again_is_a_new_file_only_with_new_content(watch, tmp_path):
    put(tmp_path, scan=1)
    assert len(eventually(watch)) == 1
    put(tmp_path, scan=1)
    assert watch() == []
    put(tmp_path, scan=2)
    assert len(eventually(watch)) == 1


def test_a_file_that_stays_broken_is_given_in_the_end_so_that_it_fails(watch, tmp_path, monkeypatch):
    monkeypatch.setattr(drop_folder, "_PATIENCE_SECONDS", 0)
    (tmp_path / "cut.png").write_bytes(numbered(1)[:100])
    (frame,) = eventually(watch)
    assert frame.source.endswith("cut.png")


def test_a_folder_has_one_watcher(watch, tmp_path):
    with pytest.raises(InkstreamError, match="Another inkstream"):
        DropFolder(tmp_path, no_target)


@posix_only
@pytest.mark.slow
def test_nothing_is_taken_again_after_a_restart_with_the_results_gone(commands, tmp_path):
    for name, number in (("a", 1), ("b", 2)):
        put(tmp_path / "drop", **{name: number})
        run = commands.start("run", "drop", "--watch", "--out", "out", "--workers", 1)
        eventually(lambda: manifest(tmp_path / "out"))
        time.sleep(1)
        run.send_signal(signal.SIGINT)
        run.finish()
        assert [line["source"][-5:] for line in manifest(tmp_path / "out")] == [f"{name}.png"]
        shutil.rmtree(tmp_path / "out")
