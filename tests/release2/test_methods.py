"""With explicit parameters, each method gives the bytes that release 2 gave. Trained weights may improve."""

import hashlib
import json
from pathlib import Path

import pytest

import stream

STORED = Path(__file__).with_name("stored")
CASES = [json.loads(line) for line in (STORED / "methods.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["method"])
def test_explicit_parameters_give_release_2s_bytes(case, monkeypatch):
    monkeypatch.chdir(STORED)  # where region-svm's model lies
    binary = stream.binarize(stream.read_image("sample.png", colour=True), case["method"], **case["parameters"])
    assert hashlib.sha256(binary).hexdigest() == case["sha256"]
