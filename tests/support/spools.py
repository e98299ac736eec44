from stream.nodes.spool import Spool
from stream.nodes.wire.messages import FrameMessage, Part
from stream.records import Origin, Run


def leave_frames(root, count):
    spool = Spool.create(root, Run.begin("left", "lossless"))
    for index in range(count):
        origin, part = (
            Origin(index=index, captured_at="", source="camera"),
            Part.of("image", "gray", (40, 50), bytes(2000)),
        )
        spool.add(FrameMessage(origin=origin, recipe={"method": "otsu"}, parts=(part,)), durable=False)
    spool.close(run_is_over=False)
    return spool.folder
