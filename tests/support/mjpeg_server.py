"""An HTTP MJPEG camera on loopback, for the user `me` with the password `hunter2`.

/half cuts every tenth picture short, and /turning stands every other ten on their side. /late is H.264, joined six
seconds before its next key frame.
"""

import base64
import sys
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from types import SimpleNamespace

import av
import cv2
import numpy as np


class Camera(BaseHTTPRequestHandler):
    def do_GET(self):
        known = self.headers.get("Authorization") == "Basic " + base64.b64encode(b"me:hunter2").decode()
        self.send_response(200 if known else 401)
        self.send_header("WWW-Authenticate", 'Basic realm="camera"')
        if self.path == "/late":
            self.send_h264()
            return
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        with suppress(OSError):
            for number in count() if known else ():
                picture = cv2.putText(np.full((240, 320), 200, np.uint8), str(number), (40, 140), 0, 2, 0, 4)
                picture = np.rot90(picture) if self.path == "/turning" and number % 20 >= 10 else picture
                jpeg = cv2.imencode(".jpg", picture)[1].tobytes()
                jpeg = jpeg[: len(jpeg) // 2] if self.path == "/half" and number % 10 == 9 else jpeg
                self.wfile.write(
                    b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (len(jpeg), jpeg)
                )
                time.sleep(0.04)

    def send_h264(self):
        self.end_headers()
        with suppress(OSError), av.open(SimpleNamespace(write=self.wfile.write), "w", "mpegts") as container:
            video = container.add_stream("h264", 25, {"g": "151", "sc_threshold": "0", "tune": "zerolatency"})
            video.width, video.height = 320, 240
            for number in count():
                picture = cv2.putText(np.full((240, 320), 200, np.uint8), str(number), (40, 140), 0, 2, 0, 4)
                packets = video.encode(av.VideoFrame.from_ndarray(picture, "gray"))
                container.mux(packets if number else [])
                time.sleep(0.04)

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Camera)
print("ready", flush=True)
server.serve_forever()
