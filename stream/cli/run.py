"""Binarize a camera, a video or images, with the whole pipeline on this machine."""

import argparse

from stream import config as settings
from stream.cli.settings import add_resume, add_settings, add_source, read_settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_resume(parser)
    add_settings(parser, *(group for group in settings.GROUPS if group is not settings.HubSettings))


def run(arguments: argparse.Namespace) -> int:
    from stream.cli.pipeline import run_here
    from stream.sources.opening import open_source

    config = read_settings(arguments)
    return run_here(
        lambda: open_source(arguments.source, config),
        config,
        resume=arguments.resume,
        verbose=arguments.verbose,
    )
