"""A hub and a preview on loopback are their user's alone, and a camera's key learns only of its own runs."""

import json
import os
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

import stream
from stream.errors import HubRefused
from tests.support.numbered import put
from tests.support.processes import eventually, manifest
from tests.support.trouble import needs_root
from tools.processes import free_port

# It loads all that it needs as root, since another user may not be able to reach this Python.
AS_NOBODY = """
import os, sys, urllib.request, encodings.idna, encodings.ascii, filelock
import stream, stream.nodes.subscriber
from stream.nodes.wire.messages import any_message
any_message()
os.setgid(65534)
os.setuid(65534)
try:
    print(next(stream.subscribe(sys.argv[1], timeout=30)).index)
except stream.errors.InkstreamError as error:
    print(error)
try:
    print(urllib.request.urlopen(sys.argv[2] + "methods").status)
except OSError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize("insecure", [False, True])
def test_another_user_gets_no_picture_unless_that_is_asked_for(commands, program, monkeypatch, insecure):
    needs_root(program, "id")
    monkeypatch.delenv("INKSTREAM_SECRET")  # so that it is in the user's file
    flags = ["--insecure"] * insecure
    commands.node("hub", *flags)
    commands.node("worker")
    site = commands.node("sink", "--preview", "0", *flags).url().partition("?")[0]
    put(commands.folder / "in", **{f"p{number}": number for number in range(600)})
    commands.node("capture", "in", "--mode", "live", "--fps", 5, "--method", "otsu")
    assert next(stream.subscribe(commands.address, timeout=60)).name == "in"
    words = [sys.executable, "-c", AS_NOBODY, commands.address, site]
    from_hub, from_preview = subprocess.check_output(words, text=True, timeout=90).splitlines()
    if insecure:
        assert (from_hub.isdigit(), from_preview) == (True, "200")
    else:
        assert "private to the user who started it" in from_hub
        assert "401" in from_preview


@pytest.mark.slow
def test_no_picture_goes_to_another_users_hub_unless_that_is_asked_for(commands, tmp_path):
    other_user = os.environ | {"INKSTREAM_SECRET": "theirs"}
    commands.node("hub", "--insecure", env=other_user).says("Listening")
    with pytest.raises(HubRefused, match="another user's hub"), stream.Publisher(commands.address, "desk"):
        pass
    with stream.Publisher(commands.address, "desk", insecure=True):
        assert "desk" in commands.node("status").finish()


def test_a_previews_address_stays_the_same_and_is_each_users_own(commands):
    def address(port, **environment):
        sink = commands.node("sink", "--preview", port, env=os.environ | environment)
        url = sink.url()
        sink.kill()
        sink.wait()
        return url

    first = address(port := free_port())
    assert len(urlsplit(first).query) > 20
    assert address(port) == first != address(port, INKSTREAM_SECRET="theirs")


@pytest.mark.skipif(sys.platform != "linux", reason="sets the state folder as Linux does")
@pytest.mark.slow
def test_the_secret_is_closed_to_others_and_run_needs_no_home(commands, tmp_path):
    put(tmp_path / "in", a=1)
    (tmp_path / "file").touch()
    for state in ("state", "file"):
        environment = os.environ | {"XDG_STATE_HOME": str(tmp_path / state), "INKSTREAM_SECRET": ""}
        commands.start("run", "in", "--out", "out", "--workers", 1, "--method", "otsu", env=environment).finish()
    assert (tmp_path / "state/inkstream/secret-1").stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_a_capture_key_learns_only_of_its_own_runs(commands, inkstream, tmp_path):
    inkstream("keygen", "--client", "ann", "--client", "bob", "--role", "capture")
    inkstream("keygen", "--client", "rest", "--role", "worker", "--role", "sink")
    ann, bob, rest = (("--keys", f"keys/{name}.key_secret") for name in ("ann", "bob", "rest"))
    commands.node("hub", "--keys", "keys")
    commands.node("worker", *rest)
    commands.node("sink", "--out", "out", *rest)
    put(tmp_path / "hers", diagnosis=1)
    put(tmp_path / "his", a=2)
    words = "--name", "desk", "--method", "otsu", "--resume"
    commands.node("capture", "hers", *words, *ann).finish()
    (hers,) = (tmp_path / "out").iterdir()
    assert "diagnosis" not in commands.node("capture", "his", *words, *bob).finish()
    put(tmp_path / "hers", more=3)
    assert "Resuming" in commands.node("capture", "hers", *words, *ann).finish()
    assert len(manifest(tmp_path / "out", hers.name)) == 2

    def streams(keys):
        return [
            each["name"]
            for each in json.loads(inkstream("status", "--json", "--hub", commands.address, *keys)[1])["streams"]
        ]

    with stream.Publisher(commands.address, "ward", keys=ann[1]):
        assert eventually(lambda: streams(rest)) == streams(ann) == ["ward"]
        assert "ward" not in inkstream("status", "--json", "--hub", commands.address, *bob)[1]
