"""What an engine does about a process that is killed, and about models that change on the hub."""

import os

import cv2
import pytest

from tests.support.processes import posix_only
from tests.support.sheets import photo


def forbidden(name):
    raise PermissionError


@posix_only
@pytest.mark.parametrize("memfd", ["as it is", "missing", "forbidden"])
@pytest.mark.slow
def test_a_killed_tesseract_gets_a_second_try(inkstream, tmp_path, monkeypatch, program, memfd):
    script = tmp_path / "tesseract"
    dies_once = f'[ "$1" = stdin ] && mkdir {tmp_path}/killed 2>/dev/null && kill -9 $$'
    script.write_text(f'#!/bin/sh\n{dies_once}\nexec {program("tesseract")} "$@"')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    if memfd == "missing":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    elif memfd == "forbidden":
        monkeypatch.setattr(os, "memfd_create", forbidden, raising=False)
    cv2.imwrite(str(tmp_path / "a.png"), photo(0)[::2, ::2])
    assert inkstream("binarize", "a.png", "-o", "a.txt")[0] == 0
    assert (tmp_path / "killed").exists()
    assert (tmp_path / "a.txt").read_text().split()


def test_ppocr_takes_no_other_revision_than_its_own(inkstream, tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime")
    hub = pytest.importorskip("huggingface_hub")
    asked = []

    def download(repository, name, revision="main"):
        asked.append(revision)
        return tmp_path / name

    monkeypatch.delenv("HF_HUB_OFFLINE")
    monkeypatch.setattr(hub, "try_to_load_from_cache", lambda *_, revision="main": asked.append(revision))
    monkeypatch.setattr(hub, "hf_hub_download", download)
    cv2.imwrite(str(tmp_path / "a.png"), photo(0)[::2, ::2])
    assert inkstream("binarize", "a.png", "-o", "a.txt", "--ocr-engine", "ppocr")[0] == 1
    assert [len(bytes.fromhex(revision)) for revision in asked] == [20] * 6
