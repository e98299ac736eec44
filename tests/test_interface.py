"""All that users can build on. A line may be added to interface.txt, but none may change or go."""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import stereo
import stream
from stereo.grid import Grid
from stream.cli import COMMANDS
from stream.engine.threads import ThreadExecutor
from stream.image.bitmap import Bitmap
from stream.nodes.outbox import new_run
from stream.nodes.subscriber import Result
from stream.nodes.wire import messages as m
from stream.nodes.wire.packing import pack_page
from stream.page.config import Config
from stream.page.methods import METHODS
from stream.page.page import Page
from stream.page.quality.metrics import Score
from stream.sinks.runs.folder import RunFolder

# Keywords that a function gained after its line was written. Each has a line of its own.
LATER_KEYWORDS = {
    "stream.read_image": ["gray", "colour"],
    "stream.binarize_pair": ["calibration"],
    "stream.subscribe": ["ocr", "language", "lossless"],
}
stream.Method.model_rebuild()  # its signature is a placeholder until then, whichever test came first
VALUES = ["METHODS", "MethodName"]
FUNCTIONS = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (stream, stereo)
    for name in package.__all__
    if name not in VALUES
} | {"stream.Publisher.send": stream.Publisher.send}


def signatures(name, function):
    plain = {p.name: p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()}
    for keyword in LATER_KEYWORDS.get(name, []):
        assert plain[keyword].kind == inspect.Parameter.KEYWORD_ONLY
        yield f"{name}(…, {plain.pop(keyword)})"
    yield f"{name}{inspect.Signature(plain.values())}"


def interface(tmp_path):
    for name, function in FUNCTIONS.items():
        yield from signatures(name, function)
    yield from (f"stream.{name}" for name in [*VALUES, "__version__"] if getattr(stream, name))
    for kind in (Score, Result):
        yield from (f"{kind.__name__}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    yield from (f"Result.{name}" for name in ("left", "text") if hasattr(Result, name))
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"stream.cli.{command}").configure(parser)
        yield from (
            f"inkstream {command} {flag}" for flag in parser._option_string_actions if not flag.startswith("--no-")
        )
    yield from (f"config {name}" for name in Config.model_fields)
    yield from (f"method {name} {parameter}" for name, method in METHODS.items() for parameter in method.model_fields)

    run, origin = (
        new_run("my desk", "live"),
        m.Origin(replaces=0, index=0, captured_at="", source="", dpi=(1, 1), skew_ms=0, fingerprint="a", settings={}),
    )
    gray = np.zeros((1, 8), np.uint8)
    bits, toned, disparity = Bitmap.of(gray, (1, 1)), Bitmap.toned(gray), Grid(np.ones((1, 8), "f"), (1, 1), (1, 8))
    single, pair = Page([bits], [toned]), Page([bits] * 2, [toned] * 2)
    matched = dataclasses.replace(pair, disparity=disparity, reprojection=np.ones((4, 4)), views=[gray])
    lines = []
    for number, (first, second) in enumerate([(single, single), (matched, pair)]):
        folder = RunFolder(Config(out=str(tmp_path / str(number)), language="fra"), run, ThreadExecutor())
        for index, parts in enumerate([pack_page(first, 0), [*pack_page(second, 0), *pack_page(second, 1)]]):
            outcome, origin = m.Outcome(error="", findings={"scale": 1}), origin.model_copy(update={"index": index})
            folder.write([m.ResultMessage(run=run, origin=origin, outcome=outcome, parts=list(parts))])
        folder.close()
        lines += map(json.loads, (folder.path / "frames.jsonl").read_text().splitlines())
    yield from (f"manifest {name}" for name in lines[0])
    files = {role: name for line in reversed(lines) for role, name in line["files"].items()}
    yield from (f"manifest files {role} {name}" for role, name in files.items())
    status = m.Status(
        workers=0, sinks=0, viewers=0, streams=[m.StreamStatus(run=run, counts=m.Counts(), queued=0, waiting="")]
    ).plain()
    yield from (f"status {name}" for name in [*status, *(f"streams {name}" for name in status["streams"][0])])


def test_the_public_interface_is_as_listed(tmp_path):
    assert sorted(interface(tmp_path)) == Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    "function",
    FUNCTIONS.values(),
    ids=lambda function: function.__name__,
)
def test_help_is_readable_and_complete(function):
    text, call = inspect.getdoc(function), inspect.signature(function)
    assert len(str(call)) < 260
    assert "Raises:" in text
    assert ">>> " in text
    assert all(f"{name}: " in text for name in call.parameters if name != "self")
