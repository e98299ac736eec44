"""With explicit parameters, each method gives the bytes that releases 1 and 2 gave. Trained weights may improve."""

import hashlib
import json

import pytest

import stream
from tests.support.releases import samples_of

CASES = [
    pytest.param(release, case, id=f"release{release}-{case['method']}")
    for release in (1, 2)
    for case in map(json.loads, (samples_of(release) / "methods.jsonl").read_text().splitlines())
]


@pytest.mark.parametrize(("release", "case"), CASES)
def test_explicit_parameters_give_the_same_bytes(release, case, monkeypatch):
    monkeypatch.chdir(samples_of(release))  # where region-svm's model lies
    sample = stream.read_image("sample.png", colour=release > 1)
    assert hashlib.sha256(stream.binarize(sample, case["method"], **case["parameters"])).hexdigest() == case["sha256"]
