"""Stream a generated stereo rig through the real pipeline. It needs no camera.

The rig sees a sheet on a desk; with --flatten, an open book. It ends after 15 s, or later while a browser is watching.
"""

import argparse
import tempfile
from pathlib import Path

from stream.cli.settings import add_settings, read_settings
from stream.settings.groups import (
    DepthSettings,
    LocalSettings,
    OutputSettings,
    PreviewSettings,
    SourceSettings,
    StorageSettings,
)
from stream.settings.page import PageSettings

_FRAMES = 300
_FLAGS = (
    "frames",
    "fps",
    "disparity",
    "matcher",
    "flatten",
    "method",
    "tone",
    "crop",
    "out",
    "format",
    "ocr",
    "preview",
    "show",
    "workers",
)

COMMON = "--flatten --disparity --crop --method --set --frames --out --ocr --preview --show"
DEFAULTS = {"out": "out", "preview": "auto"}


def configure(parser: argparse.ArgumentParser) -> None:
    groups = (
        SourceSettings,
        DepthSettings,
        PageSettings,
        OutputSettings,
        StorageSettings,
        PreviewSettings,
        LocalSettings,
    )
    from_file = ["swap", *(name for group in groups for name in group.model_fields)]
    add_settings(parser, *groups, only=_FLAGS, from_file=from_file)


def run(arguments: argparse.Namespace) -> int:
    from stereo.rig_files.opencv import opencv_text
    from stream.cli.pipeline import run_here
    from stream.sources.generated.book import OpenBook
    from stream.sources.generated.rig import GeneratedRig
    from stream.sources.generated.scene import Scene

    config = read_settings(arguments, **DEFAULTS)
    config = config.replace(fps=config.fps or GeneratedRig.fps)
    frames = config.frames or _FRAMES
    if not config.flatten:
        return run_here(lambda: GeneratedRig(Scene(), frames), config, opens_browser=True)
    book = OpenBook()
    with tempfile.TemporaryDirectory() as folder:
        calibration = Path(folder, "rig.yml")
        calibration.write_text(opencv_text(book.rig), "utf-8")
        config = config.replace(calibration=str(calibration))
        return run_here(lambda: GeneratedRig(book, frames), config, opens_browser=True)
