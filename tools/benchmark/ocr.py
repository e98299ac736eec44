"""How `scan --hub` with OCR grows with its workers, each of which has a core of its own. It needs Linux."""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from tools.processes import INKSTREAM, free_address
from tools.samples import invoice_folder

_TURNS = 3


def scaling() -> None:
    with invoice_folder(40) as (photos, _), invoice_folder(2) as (few, _):
        turns = [[_scan(photos, few, workers) for workers in (1, 2)] for _ in range(_TURNS)]
    assert len({text for turn in turns for _, text in turn}) == 1, "the PDFs' text differs"
    for (one, _), (two, _) in turns:
        print(f"40 photos with OCR: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f}×")
    print(f"median {statistics.median(one / two for (one, _), (two, _) in turns):.2f}×, with the same text")


def _scan(photos: Path, warm_up: Path, workers: int) -> tuple[float, str]:
    """The whole command's seconds, and the PDF's text. `scan` itself finds no Tesseract."""
    address = free_address()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        nodes = [[*INKSTREAM, "hub", "--bind", address]]
        for core in sorted(os.sched_getaffinity(0))[:workers]:
            nodes.append(["taskset", "-c", str(core), *INKSTREAM, "worker", "--hub", address])
        for node in nodes:
            stack.callback(stack.enter_context(subprocess.Popen([*node, "--quiet"])).terminate)
        while ask_status(Hub.at(address), 30).workers < workers:
            time.sleep(0.2)
        for source, pdf in ((warm_up, scratch / "first.pdf"), (photos, scratch / "book.pdf")):
            began, words = time.perf_counter(), ["scan", str(source), "-o", str(pdf), "--ocr", "--hub", address]
            subprocess.run([*INKSTREAM, *words], env=os.environ | {"PATH": ""}, capture_output=True, check=True)
        return time.perf_counter() - began, subprocess.check_output(["pdftotext", pdf, "-"], text=True)
