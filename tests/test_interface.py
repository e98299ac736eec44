"""The library's public names, as `help()` shows them."""

import inspect

import pytest

import stereo
import stream

stream.Method.model_rebuild()  # its signature is a placeholder until then, whichever test came first
NOT_CALLED = {"METHODS", "MethodName", "errors", "Page", "Result", "Score", "Subscription", "Word"}
FUNCTIONS = [
    *(getattr(package, name) for package in (stream, stereo) for name in package.__all__ if name not in NOT_CALLED),
    stream.Publisher.send,
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_help_is_readable_and_complete(function):
    text, call = inspect.getdoc(function), inspect.signature(function)
    assert len(str(call)) < 280
    assert "Raises:" in text
    assert ">>> " in text
    assert [name for name in call.parameters if name != "self" and f"{name}: " not in text] == []
