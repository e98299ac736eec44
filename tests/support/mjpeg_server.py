"""An HTTP camera on loopback, for the user `me` with the password `hunter2`.

    mjpeg_server.py PORT [PEM file with a key and its certificate, for HTTPS]

It sends MJPEG. /half cuts every tenth picture short, and /turning stands every other ten on their side. /every/SECONDS
is slow, and gives no lengths. /digest wants the password that way. /late is H.264, joined six seconds before its next
key frame. /snapshot is one picture, /page is none, and /files/NAME is a file of the folder in $CAMERA_FILES.
/rotting sends only half pictures after its fiftieth. /large has pictures of 24 MB without lengths, and /endless has one
part that never ends. /dated has a bare date among its headers, and /moved redirects with a cookie. See also OFFERS.
"""

import base64
import os
import ssl
import sys
import time
from contextlib import suppress
from hashlib import md5, sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from urllib.request import parse_http_list, parse_keqv_list

import av
import cv2
import numpy as np

SNAPSHOTS = count()
PADDING = b"\xff\xfe\xff\xff" + bytes(65533)  # a JPEG's longest comment
BASIC = 'Basic realm="camera"'
DIGEST = 'Digest realm="camera", nonce="n", qop="auth"'
OFFERS = {
    "/digest": [DIGEST],
    "/basic-first": [BASIC, DIGEST],
    "/one-line": [f"{BASIC}, {DIGEST}"],
    "/sha256": [BASIC, f"{DIGEST}, algorithm=SHA-256"],
}
"""The paths that take only Digest, and their challenges."""


def picture_of(number):
    return cv2.putText(np.full((240, 320), 200, np.uint8), str(number), (40, 140), 0, 2, 0, 4)


class Camera(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path.startswith("/files/"):
            self.send_file(Path(os.environ["CAMERA_FILES"], self.path[7:]).read_bytes())
        elif not self.knows_user():
            self.send_response(401)
            for offer in OFFERS.get(self.path, [BASIC]):
                self.send_header("WWW-Authenticate", offer)
            self.end_headers()
        elif self.path == "/moved" and self.headers["Cookie"] != "seen=1":
            self.send_response(302)
            self.send_header("Set-Cookie", "seen=1")
            self.send_header("Location", "moved")
            self.end_headers()
        elif self.path == "/snapshot":
            self.send_whole("image/jpeg", cv2.imencode(".jpg", picture_of(next(SNAPSHOTS)))[1].tobytes())
        elif self.path == "/page":
            self.send_whole("text/html", b"<html>Welcome</html>")
        else:
            self.send_response(200)
            self.send_h264() if self.path == "/late" else self.send_mjpeg()

    def send_response(self, code, message=None):
        super().send_response(code, message)
        if self.path == "/dated":
            self.flush_headers()
            self.wfile.write(b"Mon, 11 Jun 2018 12:00:00 GMT\r\n")

    def knows_user(self):
        def digest(*words):
            return (sha256 if self.path == "/sha256" else md5)(":".join(words).encode()).hexdigest()

        scheme, _, answer = self.headers.get("Authorization", "").partition(" ")
        if self.path not in OFFERS:
            return answer == base64.b64encode(b"me:hunter2").decode()
        if scheme != "Digest":
            return False
        said = parse_keqv_list(parse_http_list(answer))
        secret, request = digest("me", "camera", "hunter2"), digest("GET", self.path)
        return said["response"] == digest(secret, "n", said["nc"], said["cnonce"], "auth", request)

    def send_file(self, data):
        first, _, last = self.headers.get("Range", "bytes=0-")[6:].partition("-")
        part = data[int(first) : int(last or len(data)) + 1]
        self.send_response(206 if "Range" in self.headers else 200)
        self.send_header("Content-Range", f"bytes {first}-{int(first) + len(part) - 1}/{len(data)}")
        self.send_header("Content-Length", len(part))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(part)

    def send_whole(self, kind, data):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", len(data))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(data)

    def send_mjpeg(self):
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        is_slow = self.path.startswith("/every/")
        with suppress(OSError):
            for number in count():
                picture = picture_of(number)
                picture = np.rot90(picture) if self.path == "/turning" and number % 20 >= 10 else picture
                jpeg = cv2.imencode(".jpg", picture)[1].tobytes()
                jpeg = jpeg[: len(jpeg) // 2] if self.path == "/half" and number % 10 == 9 else jpeg
                jpeg = jpeg[: len(jpeg) // 2] if self.path == "/rotting" and number >= 50 else jpeg
                jpeg = jpeg[:2] + PADDING * 384 + jpeg[2:] if self.path == "/large" else jpeg
                if self.path == "/endless" and number == 10:
                    self.wfile.write(b"--frame\r\n\r\n" + jpeg[:2])
                    while True:
                        self.wfile.write(PADDING)
                length = b"" if is_slow or self.path == "/large" else b"Content-Length: %d\r\n" % len(jpeg)
                self.wfile.write(b"--frame\r\nContent-Type: image/jpeg\r\n%b\r\n%b\r\n" % (length, jpeg))
                time.sleep(float(self.path[7:]) if is_slow else 0.04)

    def send_h264(self):
        self.end_headers()
        with suppress(OSError), av.open(SimpleNamespace(write=self.wfile.write), "w", "mpegts") as container:
            video = container.add_stream("h264", 25, {"g": "151", "sc_threshold": "0", "tune": "zerolatency"})
            video.width, video.height = 320, 240
            for number in count():
                packets = video.encode(av.VideoFrame.from_ndarray(picture_of(number), "gray"))
                container.mux(packets if number else [])
                time.sleep(0.04)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Camera)
    if sys.argv[2:]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(sys.argv[2])
        server.socket = context.wrap_socket(server.socket, server_side=True)
    print("ready", flush=True)
    server.serve_forever()
