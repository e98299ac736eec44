"""What differs between systems. Another's branch is forced on this one, or tools/windows.py runs it."""

import asyncio
import errno
import importlib
import os
import sys
import tempfile
import threading
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stream
from stream.errors import InkstreamError
from stream.image import bitmap as bitmaps
from stream.nodes import hub
from stream.nodes.hub import ask_status
from stream.nodes.wire import keys
from stream.nodes.wire.address import Address
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.sockets import listening
from stream.page.ocr import tesseract_program
from stream.storage import files as durable
from tests.support.numbered import put
from tests.support.processes import manifest, posix_only


def test_a_hub_with_keys_needs_no_event_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(asyncio, "new_event_loop", None)  # Windows' own can't watch a ZeroMQ socket
    keys.generate(tmp_path, ["known", "stranger"])
    (tmp_path / "allowed/stranger.key").unlink()
    stop = threading.Event()
    with listening(Address.parse("0"), tmp_path, False) as (socket, address):
        serving = threading.Thread(target=hub.serve, args=(socket, stop))
        serving.start()
        try:
            assert ask_status(Hub.at(str(address), tmp_path / "known.key_secret"), 20).workers == 0
            with pytest.raises(InkstreamError, match="not among the hub's allowed keys"):
                ask_status(Hub.at(str(address), tmp_path / "stranger.key_secret"), 20)
        finally:
            stop.set()
            serving.join()


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tried = []

    def deny(path, *_):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(InkstreamError, match="Access is denied"):
        windows.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": deny}))
        windows.setattr(os, "open", deny)
        durable.ensure_writable(tmp_path)
    assert [Path(path).parent for path in tried] == [tmp_path]


@posix_only
@pytest.mark.parametrize("is_offered", [True, False])
def test_on_macos_the_drive_is_flushed_for_a_batchs_files_and_for_their_names(tmp_path, monkeypatch, is_offered):
    import fcntl

    calls = []

    def flush(_descriptor, _command):
        if not is_offered:
            raise OSError(errno.ENOTSUP, "not supported")
        calls.append("drive")

    monkeypatch.setattr(durable, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", flush)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("cache"))
    durable.write_files([(tmp_path / name, b"x") for name in "abc"])
    assert calls == ["cache"] * 2 + ["drive" if is_offered else "cache"] * 2


def test_without_isal_zlib_writes_the_png(monkeypatch, scene):
    monkeypatch.setitem(sys.modules, "isal", None)
    spec = importlib.util.spec_from_file_location(bitmaps.__name__, bitmaps.__file__)
    spec.loader.exec_module(plain := importlib.util.module_from_spec(spec))
    assert plain.zlib is zlib
    page = bitmaps.Bitmap.of(scene.ink)
    deflated = plain.deflate(page.rows())
    assert np.array_equal(stream.read_image(bitmaps.Bitmap(deflated, "1", page.width, page.height).png()), scene.ink)
    assert np.array_equal(plain.inflate(bitmaps.deflate(page.rows()), *page.rows().shape), page.rows())


def test_video_needs_no_ffmpeg_in_opencv(inkstream, data, tmp_path, monkeypatch):
    monkeypatch.setattr("cv2.VideoCapture", None)
    assert inkstream("run", data / "faults/size_change.ts", "--out", "out", "--frames", 2, "--workers", 1)[0] == 0
    assert len(manifest(tmp_path / "out")) == 2


def test_commands_spare_windows_its_slow_way_to_open_a_camera(inkstream, monkeypatch):
    monkeypatch.delenv("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", raising=False)
    inkstream("--version")
    assert os.environ["OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS"] == "0"


@pytest.mark.skipif(sys.platform != "win32", reason="other systems replace an open file")
def test_a_file_that_is_open_in_a_viewer_is_named(tmp_path):
    (pdf := tmp_path / "book.pdf").write_bytes(b"old")
    with pdf.open("rb"), pytest.raises(OSError, match="viewer") as raised:
        durable.write_files([(pdf, b"new")])
    assert (raised.value.filename, list(tmp_path.iterdir()), pdf.read_bytes()) == (str(pdf), [pdf], b"old")


def test_tesseract_is_found_in_a_users_own_folder(tmp_path, monkeypatch):
    program = tmp_path / "Programs/Tesseract-OCR" / ("tesseract.exe" if sys.platform == "win32" else "tesseract")
    program.parent.mkdir(parents=True)
    program.touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    assert Path(tesseract_program.find()) == program


def test_a_scan_says_nothing_of_what_is_switched_off(inkstream, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    put(tmp_path / "photos", a=1)
    code, _, errors = inkstream("scan", "photos", "-o", "b.pdf", "--no-ocr", "--no-crop", "--method", "otsu", "-q")
    assert (code, errors) == (0, "")
