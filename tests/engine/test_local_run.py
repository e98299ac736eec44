"""A run of photos on threads."""

import socket

import numpy as np
import pytest
import zmq

import stream
from tests.support.processes import manifest, save_pages
from tests.support.releases import contents


@pytest.fixture
def photos(scene, tmp_path):
    save_pages(tmp_path / "in", [np.roll(scene.view(), 40 * number, 1) for number in range(5)])
    (tmp_path / "in/page2.png").write_bytes((tmp_path / "in/page2.png").read_bytes()[:-500])
    return tmp_path / "in"


@pytest.fixture
def no_socket(monkeypatch):
    for module, name in ((socket.socket, "__init__"), (socket, "socketpair"), (zmq.Context, "socket")):
        monkeypatch.setattr(module, name, None)


def test_it_needs_no_socket_and_resumes(inkstream, tmp_path, photos, scene, no_socket):
    words = "run in --out out --format pdf".split()
    code, printed, errors = inkstream(*words, "--frames", 4)
    assert (code, printed.partition(";")[0]) == (1, "captured 4, written 3, dropped 0, failed 1")
    assert "Frame 2 failed" in errors
    save_pages(tmp_path / "mended", [scene.view()])
    (tmp_path / "mended/page0.png").replace(photos / "page2.png")
    code, printed, _ = inkstream(*words, "--resume")
    assert (code, printed.partition(";")[0]) == (0, "captured 5, written 5, dropped 0, failed 0")
    assert [(line["index"], "error" in line) for line in manifest(tmp_path / "out")] == [(n, False) for n in range(5)]
    (pdf,) = tmp_path.glob("out/*/pages.pdf")
    assert len(list(stream.read_pages(pdf))) == 5


def test_it_writes_what_the_nodes_write(inkstream, tmp_path, photos):
    words = "run in --tone gray --rotate 90 --out".split()
    assert inkstream(*words, "threads")[0] == inkstream(*words, "nodes", "--workers", 1)[0] == 1
    files, lines = [], []
    for out in (tmp_path / "threads", tmp_path / "nodes"):
        files.append({name: data for name, data in contents(next(out.iterdir())).items() if name != "frames.jsonl"})
        lines.append([{**line, "captured_at": ""} for line in manifest(out)])
    assert sum(name.endswith(".png") for name in files[0]) == 8
    assert files[0] == files[1]
    assert lines[0] == lines[1]
