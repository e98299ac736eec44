from stream.nodes.outbox import new_run
from stream.nodes.spool import Spool
from stream.nodes.wire.messages import FrameMessage, Origin
from stream.nodes.wire.parts import pack


def leave_frames(root, count):
    spool = Spool.create(root, new_run("left", "lossless"), "owner")
    for index in range(count):
        origin, part = (
            Origin(index=index, captured_at="", source="camera"),
            pack("image", "gray", (40, 50), bytes(2000)),
        )
        spool.add(FrameMessage(origin=origin, recipe={"method": "otsu"}, parts=(part,)), sync=False)
    spool.close(run_is_over=False)
    return spool.folder
