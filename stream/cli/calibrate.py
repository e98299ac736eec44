"""Calibrate a stereo rig from pictures of a chessboard, or from its live cameras.

inkstream calibrate --print-board board.pdf
inkstream calibrate 'left*.jpg' --right 'right*.jpg' --square 25 --out rig.yml
inkstream calibrate 0 --right 1 --square 25 --out rig.yml --preview
"""

import argparse
import math
import re
from contextlib import ExitStack, closing
from pathlib import Path

from stream.cli.console import say, stop_on_signal, tell
from stream.cli.settings import add_settings, read_settings
from stream.cli.unused import warn_of_unused, warn_of_unused_by
from stream.errors import BadValue
from stream.settings.groups import CameraSettings, PairSettings, PreviewSettings, SourceSettings
from stream.settings.page import PageSettings

_PRINTED_BOARD, _PRINTED_SQUARE = (9, 6), 25.0
_DOUBTFUL_PIXELS = 1.0
_WELL_COVERED = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="The left camera or pictures, or those that hold both views.")
    add("--board", type=_corners, metavar="9x6", help="The inner corners across and down. Default: count them.")
    add("--square", type=_length, metavar="SIZE", help="A square's side, in the unit that points get. Default: 1.")
    add("--out", dest="target", type=Path, default=Path("rig.yml"), metavar="PATH",
        help="An OpenCV .yml or .xml file, or a folder for OpenCV's and ROS's files. Default: rig.yml.")  # fmt: skip
    add("--pairs", type=int, default=15, metavar="N", help="How many poses to take from cameras. Default: 15.")
    add("--print-board", type=Path, metavar="FILE", help="Write a board to print, as .pdf or .png; --square is in mm.")
    names = (*PairSettings.model_fields, *CameraSettings.model_fields, "rotate", "fps", "preview", "token")
    add_settings(parser, SourceSettings, CameraSettings, PairSettings, PageSettings, PreviewSettings, only=names)


def run(arguments: argparse.Namespace) -> int:
    from stereo.calibration import calibrate
    from stereo.coverage import covered
    from stream.preview.board import BoardView
    from stream.sinks.calibration import write_board, write_calibration
    from stream.sources.board_detection import collect
    from stream.sources.opening import open_source

    if arguments.print_board:
        corners, square = arguments.board or _PRINTED_BOARD, arguments.square or _PRINTED_SQUARE
        write_board(arguments.print_board, corners, square)
        width, height = ((count + 2) * square for count in corners)
        tell(f"Print {arguments.print_board} at 100%; it needs {width:g}×{height:g} mm, with its white margin.")
        tell(f"Then check that a square measures {square:g} mm.")
        return 0
    if arguments.source is None:
        raise BadValue("Give a SOURCE to calibrate from, or --print-board FILE.")
    config = read_settings(arguments)
    with stop_on_signal() as stop, closing(open_source(arguments.source, config)) as source, ExitStack() as stack:
        warn_of_unused_by(source, config)
        view = BoardView(arguments.pairs)
        if config.preview and source.continuous:
            print(f"Preview: {stack.enter_context(view.serving(config))}", flush=True)
        else:
            warn_of_unused(config, ["preview"], "that is for cameras and films")
        detections, example = collect(source, config, arguments.board, arguments.pairs, stop, view.show)
    size = example[0].shape[1], example[0].shape[0]
    result = calibrate(detections, size, arguments.square or 1)
    for name, error in result.rejected.items():
        say(f"Skipped {name}: it is {error:.1f} px from what the other pairs say.")
    shift = result.rig.pose[1]
    tell(
        f"Used {len(result.used)} pairs: reprojection error {result.rms:.3f} px RMS, mean row error "
        f"{result.row_error:.3f} px, baseline {math.hypot(*shift):.4g}{'' if arguments.square else ' squares'}."
    )
    if max(result.rms, result.row_error) > _DOUBTFUL_PIXELS:
        print("That is poor. Use a flat board, hold it still, and cover the whole picture at many tilts.")
    shares = [covered([getattr(each, side) for each in result.used], size).mean() for side in ("left", "right")]
    if min(shares) < _WELL_COVERED:
        print("The board was seen in only {:.0%} of the left picture and {:.0%} of the right.".format(*shares))
    if shift[0] > 0 and not result.rig.is_vertical:
        print("The right camera stands on the left. Calibrate and run with --swap for positive disparities.")
    tell("Wrote " + ", ".join(map(str, write_calibration(arguments.target, result.rig, example))))
    return 0


def _corners(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,2})[xX×](\d{1,2})", text)
    if not found or min(int(found[1]), int(found[2])) < 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count of inner corners such as 9x6, at least 3x3")
    return int(found[1]), int(found[2])


def _length(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or float(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number such as 24.5")
    return float(text)
