"""All that users can build on. A line may be added to interface.txt, but none may change or go."""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

import stereo
import stream
from stream.cli import COMMANDS
from stream.methods import METHODS
from stream.nodes.clients import Result
from stream.nodes.outbox import new_run
from stream.pipeline.config import Config
from stream.quality.metrics import Score
from stream.sinks.runs.folder import RunFolder
from stream.wire import messages as m
from stream.wire.parts import pack

# Keywords that a function gained after its line was written. Each has a line of its own.
LATER_KEYWORDS = {"stream.read_image": ["gray", "colour"], "stream.binarize_pair": ["calibration"]}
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
        yield from (f"{kind.__name__}.{field.name}" for field in dataclasses.fields(kind))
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
    parts = [
        pack(view, "bits", (1, 8), b"x", page=page, dpi=(1, 1))
        for page in (0, 1)
        for view in ("image", "left", "right")
    ]
    parts += [pack("left", "cells", (1, 1), bytes(4), reprojection=[1] * 16), pack("left", "gray", (1, 1), b"x")]
    folder = RunFolder(Config(out=str(tmp_path), language="fra"), run)
    result = m.ResultMessage(run=run, origin=origin, outcome=m.Outcome(error="", findings={"a": 1}), parts=parts)
    folder.write([result.with_parts(part for part in parts if not part.page)])
    folder.write([result.model_copy(update={"origin": origin.model_copy(update={"index": 1})})])
    folder.close()
    line, spread = map(json.loads, (folder.path / "frames.jsonl").read_text().splitlines())
    yield from (f"manifest {name}" for name in line)
    yield from (f"manifest files {role} {name}" for role, name in (spread["files"] | line["files"]).items())
    status = m.Status(
        workers=0, sinks=0, viewers=0, streams=[m.StreamStatus(run=run, tally=m.Tally(), queued=0, waiting="")]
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
