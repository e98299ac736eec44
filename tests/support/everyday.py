"""The everyday commands, on any system. `python -m tests.support.everyday FOLDER` prints what they wrote, as digests.

The folder has `photos`, which were drawn on one system for both.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

from stream.image.files import fingerprint
from stream.nodes.spool import spool_folder
from tests.support.documents import pictures_in
from tests.support.processes import Commands, eventually, manifest
from tests.support.spools import leave_frames


def digests(folder, pattern):
    return [fingerprint(file) for file in sorted(folder.glob(pattern))]


def everything(folder):
    with Commands(folder) as commands:
        (folder / "lossless.toml").write_text('mode = "lossless"')
        commands.start(*"demo --frames 3 --config lossless.toml --workers 1 --out demo --preview 0".split()).finish()
        for method in ("percentile", "guided-sauvola", "learned"):
            commands.start("binarize", "photos", "--method", method, "--out", f"clean/{method}").finish()

        leave_frames(spool_folder(str(folder / "spool"), str((folder / "run").resolve())), 3)
        # The last photos arrive only after the kill, so the run can't end without another worker.
        shutil.copytree(folder / "photos", folder / "inbox")
        run = commands.start(*"run inbox --watch --frames 4 --out run --spool spool --workers 1".split())
        eventually(lambda: manifest(folder / "run", "inbox"), seconds=120)
        run.children("worker")[0].kill()
        for photo in (folder / "photos").iterdir():
            shutil.copy(photo, folder / "inbox" / f"later-{photo.name}")
        assert "Starting another" in run.finish()

        commands.start("keygen", "keys", *"--role capture --role worker --role sink".split()).finish()
        for role, *words in (["hub"], ["worker"], ["sink", "--out", "keyed"]):
            commands.node(role, "--keys", "keys", *words)
        commands.node("capture", "photos", "--keys", "keys").finish()
        commands.start("scan", "photos", "-o", "book.pdf", "--no-ocr").finish()
    return {
        "demo": digests(folder, "demo/*/*/*.png"),
        "binarize": digests(folder, "clean/*/*.png"),
        "run with a killed worker": digests(folder, "run/inbox*/*.png"),
        "spool": digests(folder, "run/left*/*.png"),
        "keys": digests(folder, "keyed/*/*.png"),
        "scan": [fingerprint(np.ascontiguousarray(page).data) for page in pictures_in(folder / "book.pdf")],
    }


if __name__ == "__main__":
    print(json.dumps(everything(Path(sys.argv[1]))))
