"""Binarize a camera, a video or images, with the whole pipeline on this machine."""

import argparse

from stream.cli.settings import add_resume, add_settings, add_source, read_settings
from stream.pipeline.config import GROUPS
from stream.settings.groups import HubSettings


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_resume(parser)
    add_settings(parser, *(group for group in GROUPS if group is not HubSettings))


def run(arguments: argparse.Namespace) -> int:
    from stream.cli.pipeline import run_here
    from stream.sources.opening import open_source

    config = read_settings(arguments)
    return run_here(lambda: open_source(arguments.sources, config), config, resume=arguments.resume)
