"""An RTSP camera on loopback with H.264, whose RTCP says that picture N was taken at EPOCH + N / FPS.

    h264_server.py PORT

Picture N has the gray level 16 + 4 N. /sha256 wants the user `me` and the password `hunter2`, by Digest with SHA-256.
"""

import struct
import sys
import time
from contextlib import suppress
from fractions import Fraction
from hashlib import sha256
from http.client import parse_headers
from socketserver import StreamRequestHandler, ThreadingTCPServer
from urllib.request import parse_http_list, parse_keqv_list

import av
import numpy as np

EPOCH = 1_700_000_000
FPS = 25
NTP_AT_1970 = 2_208_988_800
SDP = "v=0\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"


def digest(*words):
    return sha256(":".join(words).encode()).hexdigest()


def knows_user(method, answer):
    said = parse_keqv_list(parse_http_list(answer.removeprefix("Digest ")))
    return said and said["response"] == digest(digest("me", "camera", "hunter2"), "n", digest(method, said["uri"]))


class Camera(StreamRequestHandler):
    def handle(self):
        with suppress(OSError, ValueError):
            while self.answer() != "PLAY":
                pass
            self.play()

    def answer(self):
        method, url, _ = self.rfile.readline().decode().split()
        headers = parse_headers(self.rfile)
        if "/sha256" in url and not knows_user(method, headers.get("Authorization", "")):
            challenge = 'WWW-Authenticate: Digest realm="camera", nonce="n", algorithm=SHA-256'
            self.wfile.write(f"RTSP/1.0 401 No\r\nCSeq: {headers['CSeq']}\r\n{challenge}\r\n\r\n".encode())
            return None
        body = SDP if method == "DESCRIBE" else ""
        lines = ["RTSP/1.0 200 OK", f"CSeq: {headers['CSeq']}", "Session: 1", f"Content-Length: {len(body)}"]
        lines += ["Transport: RTP/AVP/TCP;unicast;interleaved=0-1"] if method == "SETUP" else []
        self.wfile.write("\r\n".join([*lines, "", body]).encode())
        return method

    def play(self):
        self.send(1, struct.pack("!BBH6I", 0x80, 200, 6, 1, EPOCH + NTP_AT_1970, 0, 90_000, 0, 0))
        encoder = av.CodecContext.create("h264", "w")
        encoder.width, encoder.height, encoder.pix_fmt = 320, 240, "yuv420p"
        encoder.time_base = Fraction(1, FPS)
        encoder.options = {"tune": "zerolatency", "threads": "1", "g": "10", "qp": "10"}
        sent = 0
        for number in range(55):
            picture = av.VideoFrame.from_ndarray(np.full((240, 320, 3), 16 + 4 * number, np.uint8), "bgr24")
            picture.pts = number
            units = bytes(encoder.encode(picture)[0]).split(b"\0\0\1")[1:]
            for unit in units:
                sent += 1
                marker = 0x80 if unit is units[-1] else 0
                header = struct.pack("!BBHII", 0x80, 96 | marker, sent, 90_000 + number * 90_000 // FPS, 1)
                self.send(0, header + unit.rstrip(b"\0"))
            time.sleep(1 / FPS)

    def send(self, channel, packet):
        self.wfile.write(struct.pack("!cBH", b"$", channel, len(packet)) + packet)


if __name__ == "__main__":
    server = ThreadingTCPServer(("127.0.0.1", int(sys.argv[1])), Camera)
    print("ready", flush=True)
    server.serve_forever()
