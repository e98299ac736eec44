"""Running `scan` on photos as a user would, for the tools that measure its PDF."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pypdfium2

from stream.image.pixels import Pixels
from tools.processes import INKSTREAM


@dataclass(frozen=True)
class Scan:
    """A finished scan. Its lists have an entry for each photo."""

    pdf: bytes
    pages: list[range]
    texts: list[str]
    is_in_doubt: list[bool]
    seconds: float
    """The processor time of the command and all its children."""

    def drawn(self, photo: int, height: int) -> Pixels:
        """A photo's first page, as a PDF viewer shows it."""
        page = pypdfium2.PdfDocument(self.pdf)[self.pages[photo][0]]
        return np.array(page.render(height / page.get_height()).to_numpy()[..., :3])


def scanned(photos: Sequence[Path], *flags: object, tree: Path | None = None) -> Scan:
    """The scan of those photos, by this checkout or by another `tree`."""
    environment = os.environ | ({"PYTHONPATH": str(tree.resolve())} if tree else {})
    with tempfile.TemporaryDirectory() as scratch:
        names = [f"photo{number:03}{photo.suffix}" for number, photo in enumerate(photos)]
        for photo, name in zip(photos, names, strict=True):
            shutil.copy(photo, Path(scratch, name))
        command = [*INKSTREAM, "scan", *names, "-o", "all.pdf", *map(str, flags)]
        before = os.times()
        said = subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True, text=True).stderr
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        texts = subprocess.check_output(["pdftotext", "all.pdf", "-"], cwd=scratch, text=True).split("\f")
        events = map(json.loads, Path(scratch, "all.scan/journal.jsonl").read_bytes().splitlines())
        counts = sorted((event["take"], len(event["pages"])) for event in events if event["event"] == "found")
        pages = [range(*ends) for ends in pairwise([0, *accumulate(count for _, count in counts)])]
        return Scan(
            pdf=Path(scratch, "all.pdf").read_bytes(),
            pages=pages,
            texts=[" ".join(texts[page] for page in own) for own in pages],
            is_in_doubt=[f"{name}: " in said for name in names],
            seconds=seconds,
        )
