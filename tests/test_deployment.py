import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.keys import generate
from tests.support.processes import eventually, manifest, posix_only, save_pages

DEPLOY = Path(__file__).parent.parent / "tools/deploy"


def command_lines():
    yield json.loads(re.search(r"^CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1])
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    yield from (service["command"] for service in services.values())
    yield services["hub"]["healthcheck"]["test"][2:]
    yield from map(yaml.safe_load, re.findall(r"args: (.*)", (DEPLOY / "kubernetes.yaml").read_text()))
    for unit in DEPLOY.glob("*.service"):
        yield shlex.split(re.search(r"^ExecStart=\S+ (.*)", unit.read_text(), re.MULTILINE)[1])


@posix_only
@pytest.mark.slow
def test_the_deployment_files_command_lines_make_a_working_pipeline(commands, scene, tmp_path):
    generate(tmp_path / "keys", ["client"])
    save_pages(tmp_path / "pages", [scene.view()])
    here = {
        r"tcp://.*:5555": commands.address,
        r".*/keys": "keys",
        r"/out|/var/lib/inkstream": "out",
        r"/dev/video0": "pages",
    }
    lines = [
        tuple(next((local for there, local in here.items() if re.fullmatch(there, word)), word) for word in line)
        for line in command_lines()
    ]
    assert (len(lines), len(set(lines))) == (12, 5)
    by_command = {line[0]: line for line in lines}
    check = by_command.pop("status")
    nodes = {command: commands.start(*line) for command, line in by_command.items()}
    nodes.pop("capture").finish()
    assert len(manifest(tmp_path / "out")) == 1
    eventually(lambda: ask_status(Hub.at(commands.address, tmp_path / "keys"), 30).workers == 1)
    commands.start(*check).finish()
    for node in nodes.values():
        node.send_signal(signal.SIGTERM)
        node.finish()


def test_systemd_takes_the_units_and_never_gives_up_on_them(program, tmp_path):
    for unit in DEPLOY.glob("*.service"):
        assert "StartLimitIntervalSec=0" in unit.read_text().partition("[Service]")[0]
        copy = tmp_path / unit.name.replace("@", "@1")
        copy.write_text(unit.read_text().replace("/opt/inkstream/bin/inkstream", sys.executable))
        verified = subprocess.run([program("systemd-analyze"), "verify", copy], capture_output=True, text=True)
        assert (verified.returncode, [line for line in verified.stderr.splitlines() if "inkstream" in line]) == (0, [])


def test_compose_takes_its_file(program):
    resolved = subprocess.check_output([program("docker-compose"), "-f", DEPLOY / "compose.yaml", "config"])
    assert yaml.safe_load(resolved)["services"].keys() == {"hub", "worker", "sink"}


def test_actionlint_takes_the_workflow(program):
    linted = subprocess.run(
        [program("actionlint"), *DEPLOY.parents[1].glob(".github/workflows/*")], capture_output=True
    )
    assert (linted.returncode, linted.stdout) == (0, b"")
