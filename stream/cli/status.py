"""Show a hub's nodes and streams."""

import argparse
import json
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

from stream.cli.console import in_words, say
from stream.cli.flags import add_settings, dial, read_settings
from stream.settings.groups import HubSettings

if TYPE_CHECKING:
    from stream.nodes.wire.messages import NodeStatus, Status


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print JSON, for scripts.")
    parser.add_argument("--check", action="store_true", help="Exit with 1 if a hub, a node or a camera is unwell.")
    add_settings(parser, HubSettings)


def run(arguments: argparse.Namespace) -> int:
    from stream.nodes.hub import ask_each
    from stream.nodes.wire.messages import Status

    settings = read_settings(arguments, HubSettings)
    answers = ask_each(dial(settings)).values()
    absent = [answer for answer in answers if not isinstance(answer, Status)]
    if len(absent) == len(answers):
        raise absent[0]
    status = Status.of_all([answer for answer in answers if isinstance(answer, Status)])
    faults = [*map(str, absent), *status.faults()]
    if arguments.json:
        print(json.dumps(status.plain() | {"faults": faults}, indent=2))
    else:
        _show(status)
        for fault in faults if arguments.check else map(str, absent):
            say(f"unwell: {fault}")
    return int(arguments.check and bool(faults))


def _show(status: "Status") -> None:
    print(f"workers {status.workers}, sinks {status.sinks}, viewers {status.viewers}, streams {len(status.streams)}")
    for host, nodes in groupby(status.nodes, lambda node: node.host):
        say(f"{host}:")
        for node in nodes:
            say(f"  {node.role:<8}{', '.join(_details(node))}")
    for stream in status.streams:
        tally = stream.tally
        pace = f"{tally.fps:.1f}/s, delay {tally.delay_ms:.0f} ms"
        line = f"{stream.run.name} ({stream.run.mode}): {in_words(tally)}; {pace}"
        if tally.frame_age is not None:
            line += f"; last picture {tally.frame_age:.0f} s ago" + (f", {tally.health}" if tally.health else "")
        reason = tally.trouble or stream.waiting
        say(f"{line}; waiting for {reason}" if reason else line)
    if status.jobs:
        print(f"jobs {status.jobs}, of sinks' OCR and of commands with --hub")
    for worker in status.stuck:
        say(f"stuck: the worker at {worker}")
    if behind := [f"{kind} {count}" for kind in ("unread", "undelivered", "refused") if (count := status.behind(kind))]:
        print(", ".join(behind))


def _details(node: "NodeStatus") -> Iterator[str]:
    if node.process:
        yield f"process {node.process}"
    if node.stream:
        yield node.stream
    if node.fps is not None:
        yield f"{node.fps}/s"
    if node.ocr == {}:
        yield "no OCR"
    for engine, languages in (node.ocr or {}).items():
        yield f"{engine} ({' '.join(languages)})"
