"""Send a source's frames to a hub, and hold each until it is safe.

inkstream capture 0 --hub tcp://hub:5555 --keys keys --name desk
inkstream capture photos --hub tcp://hub:5555 --keys keys --method learned --crop
"""

import argparse
from contextlib import closing

from stream.cli.config import CaptureSettings
from stream.cli.console import print_summary, stop_on_signal
from stream.cli.flags import (
    OR_STREAMS,
    add_resume,
    add_settings,
    add_source,
    are_several,
    dial,
    read_settings,
    read_streams,
)
from stream.cli.streaming import Dispatch, open_stream, reader_of
from stream.settings.groups import HubSettings

COMMON = (
    "--hub --keys --name --method --set --crop --right --calibration --disparity --size --fps --mode --resume --config"
)


class _Settings(HubSettings, CaptureSettings):
    """All that `capture` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, without=OR_STREAMS)
    add_resume(parser)
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, _Settings)
    hub = dial(settings)
    streams = read_streams(arguments, settings)
    if are_several(arguments, streams):
        with stop_on_signal() as stop:
            return Dispatch(hub, stop, str(hub), arguments.resume).send_all(
                streams, lambda: read_streams(arguments, settings)
            )
    with closing(open_stream(streams[0])) as source, stop_on_signal() as stop:
        dispatch = Dispatch(hub, stop, str(hub), arguments.resume)
        return print_summary(dispatch.send(reader_of(source, streams[0].settings, stop)))
