"""Webcams for the stand-in in v4l2_camera.c."""

import subprocess
from pathlib import Path

import cv2
import numpy as np

CONTROLS = {"auto_exposure": 0x9A0901, "exposure": 0x9A0902, "auto_focus": 0x9A090C, "focus": 0x9A090A}
AS_BOUGHT = {"auto_exposure": 3, "exposure": 156, "auto_focus": 1, "focus": 0}


def build(folder):
    """Returns the library to preload."""
    library, source = folder / "camera.so", Path(__file__).with_name("v4l2_camera.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-O1", "-w", "-o", library, source, "-ldl"], check=True)
    return library


def encoded(gray, fourcc):
    if fourcc == "MJPG":
        return cv2.imencode(".jpg", cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR), [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
    if fourcc == "Y16_":
        return (gray.astype("<u2") << 2).tobytes()  # a sensor of 10 bits
    return np.dstack([cv2.convertScaleAbs(gray, alpha=219 / 255, beta=16), np.full_like(gray, 128)]).tobytes()


class Camera:
    """`modes` are such as "MJPG 1280 720 30". In each of them it shows `pictures`, one after another."""

    def __init__(self, folder, modes, *pictures):
        self.folder = folder
        folder.mkdir(parents=True)
        (folder / "modes").write_text("\n".join(modes))
        for fourcc, width, height, _ in map(str.split, modes):
            for number, picture in enumerate(pictures):
                sized = cv2.resize(picture, (int(width), int(height)), interpolation=cv2.INTER_AREA)
                (folder / f"{fourcc}-{width}x{height}.{number}").write_bytes(encoded(sized, fourcc))
        self.set(**AS_BOUGHT)

    def set(self, **values):
        for name, value in values.items():
            (self.folder / f"control-{CONTROLS[name]:x}").write_text(str(value))

    @property
    def controls(self):
        return {name: int((self.folder / f"control-{code:x}").read_text()) for name, code in CONTROLS.items()}
