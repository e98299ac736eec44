"""Stream a generated stereo rig through the real pipeline. It needs no camera.

The rig sees a sheet on a desk; with --flatten, an open book. It ends after 15 s, or later while a browser is watching.
"""

import argparse
import logging
import tempfile
from pathlib import Path

from stereo.rig_files import opencv_text
from stream.cli.flags import add_settings, read_settings
from stream.cli.run import RunSettings, run_source
from stream.page.recipe import RecipeSettings
from stream.settings.groups import DisparitySettings, LocalSettings, SinkSettings, StreamSettings
from stream.sources.book import OpenBook
from stream.sources.scene import Scene
from stream.sources.watched import GeneratedRig

log = logging.getLogger(__name__)

COMMON = "--flatten --disparity --crop --method --set --frames --out --ocr --preview --show"
DEFAULTS = {"out": "out", "preview": "auto", "depth_files": "picture"}

_FRAMES = 300


class _Settings(LocalSettings, SinkSettings, DisparitySettings, RecipeSettings, StreamSettings):
    """The settings of `run`, less those that open a source."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    own = read_settings(arguments, _Settings, **DEFAULTS)
    settings = RunSettings(**dict(own)).replace(fps=own.fps or GeneratedRig.fps)
    frames = settings.frames or _FRAMES
    if settings.preview:
        log.info("The demo ends after %.0f s, unless its preview is open.", frames / settings.fps)
    if not settings.flatten:
        return run_source(lambda: GeneratedRig(Scene(), frames), settings, opens_browser=True)
    book = OpenBook()
    with tempfile.TemporaryDirectory() as folder:
        calibration = Path(folder, "rig.yml")
        calibration.write_text(opencv_text(book.rig), "utf-8")
        settings = settings.replace(calibration=str(calibration))
        return run_source(lambda: GeneratedRig(book, frames), settings, opens_browser=True)
