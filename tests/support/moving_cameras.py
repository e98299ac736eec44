"""A left and a right camera on loopback that film one moving scene, at 25 frames a second.

    moving_cameras.py PORT SCENE LAG STALL_AT HAS_STAMPS

/0 is the left one. /1 is LAG seconds late, and sends nothing for two seconds from STALL_AT on. Each picture's last rows
hold its frame's number.
"""

import sys
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

import cv2
import numpy as np

from tests.support.movement import SCENES

FPS, BITS = 25, 16


def picture(scene, side, number):
    view = SCENES[scene](side, number % 5000 / FPS)
    view[-12:] = 240
    view[-8:-2] = np.repeat(
        [[240, 240, 20 if number >> bit & 1 else 240, 240] for bit in range(BITS)], 320 // BITS // 4
    )
    return view


def number_in(view):
    return sum(int(view[-5, 20 * bit + 12] < 128) << bit for bit in range(BITS))


class Camera(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        side, began = int(self.path[1]), time.time()
        with suppress(OSError):
            for number in count(int(began * FPS)):
                due = number / FPS + side * lag
                due = began + stall_at + 2 if side and 0 < due - began - stall_at < 2 else due
                jpeg = cv2.imencode(".jpg", picture(scene, side, number))[1].tobytes()
                stamp = b"X-Timestamp: %.6f\r\n" % (number / FPS) if has_stamps else b""
                time.sleep(max(0, due - time.time()))
                self.wfile.write(b"--frame\r\nContent-Length: %d\r\n%b\r\n%b\r\n" % (len(jpeg), stamp, jpeg))

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    scene, lag, stall_at, has_stamps = sys.argv[2], float(sys.argv[3]), float(sys.argv[4]), sys.argv[5] == "True"
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Camera)
    print("ready", flush=True)
    server.serve_forever()
