"""Other systems' branches, forced on this one."""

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
from stream.image import png
from stream.nodes import hub
from stream.nodes.status import ask_status
from stream.sinks import durable
from stream.wire import keys
from stream.wire.address import Address
from stream.wire.connection import Hub
from stream.wire.sockets import listening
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
    spec = importlib.util.spec_from_file_location(png.__name__, png.__file__)
    spec.loader.exec_module(plain := importlib.util.module_from_spec(spec))
    assert plain.zlib is zlib
    page = bitmaps.Bitmap.of(scene.ink)
    deflated = plain.deflate(page.rows())
    assert np.array_equal(stream.read_image(bitmaps.Bitmap(deflated, "1", page.width, page.height).png()), scene.ink)
    assert np.array_equal(plain.inflate(png.deflate(page.rows()), *page.rows().shape), page.rows())


def test_video_needs_no_ffmpeg_in_opencv(inkstream, data, tmp_path, monkeypatch):
    monkeypatch.setattr("cv2.VideoCapture", None)
    assert inkstream("run", data / "faults/size_change.ts", "--out", "out", "--frames", 2, "--workers", 1)[0] == 0
    assert len(manifest(tmp_path / "out")) == 2


def test_commands_spare_windows_its_slow_way_to_open_a_camera(inkstream, monkeypatch):
    monkeypatch.delenv("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", raising=False)
    inkstream("--version")
    assert os.environ["OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS"] == "0"
