"""Binarize a camera, a video or images, with the whole pipeline on this machine.

inkstream run 0 --preview
inkstream run film.mp4 --out frames --method learned
inkstream run 0 --right 1 --calibration rig.yml --disparity --out depth
"""

import argparse

from stream.cli.settings import OR_STREAMS, add_resume, add_settings, add_source, read_settings, read_streams
from stream.page.config import GROUPS
from stream.settings.groups import HubSettings

COMMON = """--out --preview --method --set --tone --crop --ocr --format --right --side-by-side --calibration --disparity
--flatten --size --fps --frames --mode --keep --resume --workers --config"""


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, without=OR_STREAMS)
    add_resume(parser)
    add_settings(parser, *(group for group in GROUPS if group is not HubSettings))


def run(arguments: argparse.Namespace) -> int:
    from stream.cli.pipeline import run_here
    from stream.cli.streams import run_all_here
    from stream.sources.opening import open_source

    config = read_settings(arguments)
    first, *others = streams = read_streams(arguments, config)
    if others:
        return run_all_here(streams, config, arguments.resume)
    return run_here(lambda: open_source(*first), first.config, resume=arguments.resume)
