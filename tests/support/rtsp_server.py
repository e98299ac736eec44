"""GStreamer's RTSP server on loopback. It runs on the system's Python, which has the bindings.

    rtsp_server.py PORT [FOLDER]

/video is a test picture. With a folder, /0 and /1 send its files SIDE-NUMBER.jpg, each when the clock says so.
"""

import sys
import threading
import time
from itertools import count
from pathlib import Path

import gi

gi.require_versions({"Gst": "1.0", "GstRtsp": "1.0", "GstRtspServer": "1.0"})
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

FPS = 25


def mount(path, launch):
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_protocols(GstRtsp.RTSPLowerTrans.TCP)
    factory.set_launch(f"( {launch} ! rtpjpegpay name=pay0 )")
    server.get_mount_points().add_factory(path, factory)
    return factory


def film(source, side):
    files = sorted(Path(sys.argv[2]).glob(f"{side}-*.jpg"))
    for number in count(int(time.time() * FPS) + 1):
        time.sleep(max(0, number / FPS - time.time()))
        source.emit("push-buffer", Gst.Buffer.new_wrapped(files[number % len(files)].read_bytes()))


def start_filming(_, media, side):
    threading.Thread(target=film, args=(media.get_element().get_by_name("camera"), side), daemon=True).start()


Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=sys.argv[1])
mount(
    "/video",
    "videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width=320,height=240,framerate=25/1 ! jpegenc",
)
for side in (0, 1):
    camera = "appsrc name=camera is-live=true format=time do-timestamp=true caps=image/jpeg,width=320,height=240"
    mount(f"/{side}", camera).connect("media-configure", start_filming, side)
server.attach(None)
print("ready", flush=True)
GLib.MainLoop().run()
