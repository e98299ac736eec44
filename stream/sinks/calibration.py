"""What `inkstream calibrate` writes: a board to print, and a rig's files with a picture to judge them by."""

import io
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from stereo.calibration.board import Board
from stereo.rectify import guide_picture
from stereo.rig import Rig
from stereo.rig_files import opencv_text, ros_text
from stream.errors import BadValue
from stream.image.pixels import MM_AN_INCH, PAPER, Gray, check_size
from stream.storage.files import write_files

_PIXELS_A_SQUARE = 250
_MARGIN = 0.5  # squares; the finder needs white around the board


def write_board(file: Path, board: Board, square_mm: float) -> tuple[float, float]:
    """Write a board as a PDF or a PNG that prints at its true size. Returns its width and height in mm."""
    kind = file.suffix.lower()
    if kind not in (".pdf", ".png"):
        raise BadValue(f"Can't write a board as {file.name}. Name a .pdf or a .png.")
    across, down = (int(side + 3) * _PIXELS_A_SQUARE for side in board.points.max(axis=0))
    check_size(across, down, "That board")
    sheet = np.pad(board.draw(_PIXELS_A_SQUARE), int(_MARGIN * _PIXELS_A_SQUARE), constant_values=PAPER)
    dpi = _PIXELS_A_SQUARE / square_mm * MM_AN_INCH
    data = io.BytesIO()
    Image.fromarray(sheet > 0).save(data, kind[1:], dpi=(dpi, dpi))
    write_files([(file, data.getvalue())])
    return sheet.shape[1] / _PIXELS_A_SQUARE * square_mm, len(sheet) / _PIXELS_A_SQUARE * square_mm


def calibration_files(target: Path) -> list[Path]:
    """The files that a calibration is written as: OpenCV's, or a folder of OpenCV's and ROS's; and a picture."""
    if target.suffix.lower() in (".yml", ".yaml", ".xml"):
        return [target, target.with_name(f"{target.stem}-rectified.png")]
    return [target / name for name in ("intrinsics.yml", "extrinsics.yml", "left.yaml", "right.yaml", "rectified.png")]


def write_calibration(target: Path, rig: Rig, example: Sequence[Gray]) -> list[Path]:
    """Write a rig's files, with the example pair rectified as their picture. Returns them."""
    files = calibration_files(target)
    if files[0] == target:
        texts = [opencv_text(rig, suffix=target.suffix.lower())]
    else:
        texts = [opencv_text(rig, "M1 D1 M2 D2"), opencv_text(rig, "R T R1 R2 P1 P2 Q")]
        if unit := rig.unit_in_mm():
            texts += [ros_text(rig.in_metres(unit), side) for side in ("left", "right")]
        else:  # ROS would take any other unit for metres
            files = [*files[:2], files[-1]]
    picture = cv2.imencode(".png", guide_picture(rig, example))[1].tobytes()
    write_files(zip(files, [*map(str.encode, texts), picture], strict=True))
    return files
