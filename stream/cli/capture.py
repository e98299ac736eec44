"""Send a source's frames to a hub, and hold each until it is safe.

inkstream capture 0 --hub tcp://hub:5555 --keys keys --name desk
inkstream capture photos --hub tcp://hub:5555 --keys keys --method learned --crop
"""

import argparse
from contextlib import closing

from stream.cli.console import print_summary, stop_on_signal
from stream.cli.settings import OR_STREAMS, add_resume, add_settings, add_source, dial, read_settings, read_streams
from stream.page.config import GROUPS
from stream.settings.groups import LocalSettings, OutputSettings, PreviewSettings, StorageSettings

COMMON = (
    "--hub --keys --name --method --set --crop --right --calibration --disparity --size --fps --mode --resume --config"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, without=OR_STREAMS)
    add_resume(parser)
    elsewhere = (OutputSettings, StorageSettings, PreviewSettings, LocalSettings)
    add_settings(parser, *(group for group in GROUPS if group not in elsewhere))


def run(arguments: argparse.Namespace) -> int:
    from stream.cli.pipeline import send
    from stream.cli.streams import send_all
    from stream.page.recipe import Recipe
    from stream.sources.opening import open_source

    config = read_settings(arguments)
    hub, streams = dial(config), read_streams(arguments, config)
    if len(streams) > 1:
        with stop_on_signal() as stop:
            return send_all(streams, hub, stop, str(hub.address), arguments.resume)
    sources, config = streams[0]
    with closing(open_source(sources, config)) as source, stop_on_signal() as stop:
        recipe = Recipe.of(config, stills=not source.continuous)
        return print_summary(send(source, config, recipe, hub, stop, str(hub.address), arguments.resume))
