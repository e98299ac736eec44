"""Feed our parsers damaged copies of good input. Each must take it, or refuse it with its own kind of error.

    python -m tools.fuzz [--rounds 20000] [--seed 0] [TARGET...]

It prints each target's slowest input, and stops at the first that raises anything else, hangs, or takes gigabytes.
"""

import argparse
import faulthandler
import json
import logging
import random
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from stereo import rig_files
from stereo.errors import StereoError
from stream.cli.config import streams_in
from stream.errors import InkstreamError
from stream.nodes.rules.hub import HubRules
from stream.nodes.spool import Spool, read_frame
from stream.nodes.wire import messages as m
from stream.nodes.wire.address import Address
from stream.nodes.wire.keys import ClientKeys
from stream.nodes.wire.link import PIECE_BYTES, Link
from stream.nodes.wire.messages import Part
from stream.nodes.wire.packing import unpack_earlier_run
from stream.nodes.wire.session import SessionRouter
from stream.page.methods.region_svm import load_model
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.records import Ledger, Origin, Run
from stream.scanning.contents import Contents
from stream.scanning.journal import Journal
from stream.scanning.plan import Plan, ScanSettings, recipe_for
from stream.settings.files import read_text
from stream.sinks.runs.folder import StoredPage
from stream.sinks.runs.manifest import ManifestSummary, read_manifest
from stream.sources.extent import is_cut_off
from stream.storage.stamps import Stamp
from stream.text import printable, without_secrets
from tools.project import ROOT

_TOKENS = [
    *(
        word.encode()
        for word in "[ ] { } [[ \" ' \\ = : , . - # &a *a << ! nan inf -1 0 1e999 true null <a> </a>".split()
    ),
    *(b"\n", b"\r", b"\0", b"\t", b" ", b"\xff", b"\xef\xbb\xbf", b"9" * 30),
]
_JUNK: list[Any] = [None, -1, 0, 2**63, 1e308, float("nan"), "", "x" * 5000, b"\xff", [], {}, [[[]]], True, "../.."]
_ZED = "".join(f"[{side}_CAM_HD]\nfx=700\nfy=700\ncx=640\ncy=360\nk1=-0.1\nk2=0.02\n" for side in ("LEFT", "RIGHT"))
_ZED += "[STEREO]\nBaseline=120\nRX_HD=0.001\nCV_HD=0.002\nRZ_HD=0\n"
_MOST_SECONDS = 5  # for one input
_MOST_BYTES = 4 << 30  # for the process


@dataclass(frozen=True)
class Target:
    samples: list[bytes]
    parse: Callable[[Path], object]
    refusals: tuple[type[Exception], ...] = (InkstreamError, StereoError)


def damaged(data: bytes, chance: random.Random) -> bytes:
    """A copy with a few pieces cut out, replaced, repeated or moved."""
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randint(0, len(data))
        end = min(len(data), start + chance.choice([0, 1, 1, 4, 30, len(data)]))
        token, elsewhere = chance.choice(_TOKENS), chance.randint(0, len(data))
        pieces = [
            b"",
            token,
            token,
            token * 3000,
            chance.randbytes(end - start),
            data[elsewhere:][:40],
            data[start:end][:99] * 50,
        ]
        data = data[:start] + chance.choice(pieces) + data[end:]
    return data


def mutated(value: Any, chance: random.Random) -> Any:
    """A header with one of its values replaced by junk."""
    if isinstance(value, dict) and value and chance.random() < 0.9:
        key = chance.choice(sorted(value))
        return {**value, key: mutated(value[key], chance)}
    if isinstance(value, list | tuple) and value and chance.random() < 0.8:
        return [mutated(value[0], chance), *value[1:]]
    return chance.choice(_JUNK)


def file_targets() -> dict[str, Target]:
    def stored(*patterns: str) -> list[bytes]:
        files = (file for pattern in patterns for file in sorted(ROOT.glob(f"tests/release*/stored/{pattern}")))
        return [file.read_bytes() for file in files]

    def manifest(file: Path) -> None:
        summary = ManifestSummary()
        for line, _ in read_manifest(file.replace(file.with_name("frames.jsonl")).parent):
            summary.add(line)
            list(StoredPage.all_in(file.parent, line))
        assert summary.ledger.last >= -1

    def keys(file: Path) -> None:
        file.with_name("hub.key").write_bytes(hub_key)
        ClientKeys.load(file)

    def address(file: Path) -> None:
        text = file.read_bytes().decode(errors="surrogateescape")
        assert "\n" not in printable(without_secrets(text))
        Address.parse(text)

    def history(file: Path) -> None:
        part = Part.of("image", "history", (1, 1), file.read_bytes() or b"x")
        unpack_earlier_run(m.Found(name="x", started=Run.begin("x", "lossless").started, parts=(part,)))

    def journal(file: Path) -> None:
        scan = Contents()
        with closing(Journal(file)) as reader:
            for event in reader.read():
                scan.apply(event)
        for take in dict.fromkeys(entry.id[0] for entry in scan.pages):
            plan.moves(entries := scan.of_take(take))
            plan.key(entries, entries[0].style)
            recipe_for(entries, plan.styled(entries[0].style))

    def spool(file: Path) -> None:
        """The file is both a run's description and its frame."""
        with tempfile.TemporaryDirectory() as root:
            for name, run, frame_ in (("a", file.read_bytes(), spooled), ("b", described, file.read_bytes())):
                Path(root, name).mkdir()
                Path(root, name, "run.json").write_bytes(run)
                Path(root, name, "000000.frame").write_bytes(frame_)
            for left in Spool.left_in(Path(root)):
                assert len(list(left.frames())) == 1
                left.close(run_is_over=False)
            read_frame(file)

    xml = b'<?xml version="1.0"?><opencv_storage><M1><data>1 0 0 0 1 0 0 0 1</data></M1><R>1</R></opencv_storage>'
    films = [
        b"\0\0\0\x10ftypisom\0\0\0\0\0\0\0\x20mdat" + bytes(24),
        b"RIFF\x08\0\0\0AVI LIST",
        b"\x1a\x45\xdf\xa3\x18\x53\x80\x67\x88" + bytes(16),
    ]
    plan = Plan.of(ScanSettings())
    hub_key = stored("keys/hub.key")[0]
    unchecked = msgpack.packb([_frame().model_dump(), [b"abcd"]])
    spooled = unchecked + zlib.crc32(unchecked).to_bytes(4)
    described = json.dumps({"version": 3, "owner": "x", "run": Run.begin("x", "lossless").model_dump()}).encode()
    return {
        "config": Target(stored("*.toml"), lambda file: streams_in(file, {}, {})),
        "calibration": Target(
            [*stored("*.yml", "*.xml", "rig/*"), _ZED.encode(), xml], lambda file: rig_files.load(file, read_text)
        ),
        "model": Target(stored("model.json"), load_model),
        "manifest": Target(stored("**/frames.jsonl"), manifest, (OSError,)),
        "keys": Target(stored("keys/client.key_secret"), keys),
        "text": Target(stored("**/*.hocr"), lambda file: Text.of(file.read_bytes())),
        "stamp": Target([str(Stamp.of(b"page", "")).encode()], Stamp.on),
        "spool": Target([spooled, unchecked, described], spool),
        "journal": Target(stored("scans/*/journal.jsonl"), journal),
        "history": Target([msgpack.packb([[0, "a.png", "ab", False]] * 3)], history),
        "container": Target(films, is_cut_off),
        "address": Target([b"tcp://127.0.0.1:5555", b"[::1]:80", b"rtsp://me:secret@cam/main?pwd=x"], address),
    }


def fuzz_files(target: Target, rounds: int, chance: random.Random, ends_a_hang: bool) -> tuple[int, float]:
    """How many inputs were refused, and the seconds that the slowest took."""
    refused, slowest = 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for number in range(rounds):
            data, file = damaged(chance.choice(target.samples), chance), Path(folder, str(number))
            file.write_bytes(data)
            began = time.process_time()
            if ends_a_hang:
                faulthandler.dump_traceback_later(_MOST_SECONDS, exit=True)
            try:
                target.parse(file)
            except target.refusals as refusal:
                refused += 1
                assert len(str(refusal)) < 1000, str(refusal)[:2000]
            except Exception as error:
                raise AssertionError(f"round {number}: {data[:2000]!r}") from error
            faulthandler.cancel_dump_traceback_later()
            slowest = max(slowest, time.process_time() - began)
            with suppress(FileNotFoundError):
                file.unlink()
    return refused, slowest


def fuzz_wire(rounds: int, chance: random.Random) -> tuple[int, float]:
    """Sessions of every role at one hub, each with a damaged packet. The hub must never raise."""
    hub, refused, slowest = SessionRouter(HubRules()), 0, 0.0
    for peer in range(rounds):
        run = Run.begin(f"run{peer % 3}", chance.choice(["live", "lossless"]))
        link = Link(0, PIECE_BYTES)
        now = peer / 10
        role, says = chance.choice(list(_conversations(run, peer).items()))
        hello = m.Hello(role=role, revision=m.REVISION, run=run if role == "capture" else None)
        hello = hello.model_copy(update={"installed": {"tesseract": ("eng",)}, "submits": bool(peer % 2)})
        packets = [list(packet) for message in (hello, *says) for packet in link.pack(message, now)]
        victim = chance.choice(packets)
        *start, header = msgpack.unpackb(victim[0])
        victim[0] = (
            msgpack.packb([*start, mutated(header, chance)]) if chance.random() < 0.7 else damaged(victim[0], chance)
        )
        began = time.process_time()
        for packet in packets:
            hub.receive(peer, packet, now)
            refused += any(to == peer and answer[0].startswith(b"\x92\0") for to, answer in hub.outgoing(now))
        slowest = max(slowest, time.process_time() - began)
    return refused, slowest


def _frame() -> m.FrameMessage:
    origin = Origin(index=0, captured_at="", source="")
    return m.FrameMessage(origin=origin, recipe={"method": "otsu"}, parts=(Part.of("image", "gray", (2, 2), b"abcd"),))


def _conversations(run: Run, ticket: int) -> dict[m.Role, list[m.Message]]:
    done = m.DoneMessage(ticket=ticket // 5, outcome=m.Outcome(), parts=(Part.of("image", "bits", (1, 8), b"x"),))
    reading = m.JobMessage(ticket=ticket, ocr=OcrOptions.of("eng"), parts=done.parts)
    return {
        "ocr": [m.Overdue(ticket=done.ticket), done],
        "capture": [_frame(), m.Tally(), m.End(run=run)],
        "worker": [m.Overdue(ticket=done.ticket), done],
        "sink": [m.Trouble(text="x"), m.Confirm(key=run.key, ledger=Ledger(), through=0), m.Found(name=run.name)],
        "viewer": [m.Ready(), m.Adjust(key=run.key, method="otsu", parameters={}), m.Ask()],
        "client": [m.Find(name=run.name), m.Ask(), reading, m.JobMessage(parts=_frame().parts)],
    }


def fuzz(name: str, rounds: int, seed: int, ends_a_hang: bool = False) -> tuple[int, float]:
    """Fuzz the target of that name. Returns how many inputs were refused, and the seconds that the slowest took."""
    chance = random.Random(f"{name} {seed}")
    if name == "wire":
        return fuzz_wire(rounds, chance)
    return fuzz_files(file_targets()[name], rounds, chance, ends_a_hang)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=[*file_targets(), "wire"])
    parser.add_argument("--rounds", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    for name in arguments.targets:
        refused, slowest = fuzz(name, arguments.rounds, arguments.seed, ends_a_hang=True)
        print(f"{name}: {refused} refusals in {arguments.rounds} rounds; the slowest took {slowest:.3f} s", flush=True)


if __name__ == "__main__":
    main()
