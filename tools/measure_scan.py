"""The share of words in the text layer of `scan`'s PDF, on the invoice photos. Needs INKSTREAM_DATA and pdftotext.

python -m tools.measure_scan
"""

import json
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from stream.quality.text_error import words_found
from tools.processes import INKSTREAM
from tools.samples import data_folder


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        pdf, photos = Path(scratch, "all.pdf"), data_folder() / "invoices/*/*.jpg"
        subprocess.run([*INKSTREAM, "scan", photos, "-o", pdf], check=True)
        pages = iter(subprocess.check_output(["pdftotext", pdf, "-"], text=True).split("\f"))
        events = [
            json.loads(line) for line in pdf.with_suffix(".scan").joinpath("journal.jsonl").read_bytes().splitlines()
        ]
    counts = {event["take"]: len(event["pages"]) for event in events if event["event"] == "found"}
    by_invoice = defaultdict(list)
    for taken in (event for event in events if event["event"] == "taken"):
        folder, text = Path(taken["source"]).parent, " ".join(next(pages) for _ in range(counts[taken["take"]]))
        by_invoice[folder.name].append(words_found(text, (folder / "words.txt").read_text("utf-8")))
    for name, shares in by_invoice.items():
        print(f"{name}: {np.mean(shares):.1f}")
    every = np.concatenate(list(by_invoice.values()))
    print(f"{len(every)} photos gave {sum(counts.values())} pages")
    print(f"{every.mean():.1f}% of the words were found; {(every < 25).sum()} photos are unreadable")


if __name__ == "__main__":
    main()
