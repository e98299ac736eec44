from contextlib import contextmanager

import cv2
import numpy as np

from tools.processes import mjpeg_camera


class Camera:
    def show(self, picture):
        self.jpeg = cv2.imencode(".jpg", picture)[1].tobytes()


@contextmanager
def over_a_desk(size):
    """A real MJPEG camera, which looks at a bare desk until it is shown something."""
    camera = Camera()
    camera.show(np.full(size[::-1], 70, np.uint8))
    with mjpeg_camera(lambda _: camera.jpeg) as url:
        camera.url = f"{url}/8"
        yield camera
