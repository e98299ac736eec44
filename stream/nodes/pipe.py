"""The sink for `--out -`: every page, in order, as video on a pipe."""

import errno
import threading
from typing import BinaryIO

from stream.nodes.rules.lossless import LosslessRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.packing import unpack_pages
from stream.page.frame import USUAL_FPS
from stream.sinks.y4m import Y4m
from stream.waiting import Waiting


def serve(hub: Hub, pipe: BinaryIO, stop: threading.Event, joined: threading.Event, in_colour: bool) -> bool:
    """Write until `stop`. Returns False if the pipe's reader has left before that."""
    rules, video, waiting = LosslessRules(), Y4m(in_colour), Waiting()
    with Connection(hub, rules) as connection:
        while not stop.is_set():
            result = connection.wait_for(lambda: rules.next_result() or (connection.connected and not joined.is_set()))
            waiting.on(rules.standing_by)
            if connection.connected:
                joined.set()
            if isinstance(result, bool):
                continue
            try:
                for page in unpack_pages(result):
                    pipe.write(video.frame([view.pixels() for view in page.shown], result.run.fps or USUAL_FPS))
                pipe.flush()
            except OSError as error:
                if error.errno in (errno.EPIPE, errno.EINVAL):  # the second is how Windows says it
                    return False
                raise
            with connection.editing():
                rules.done(result)
    return True
