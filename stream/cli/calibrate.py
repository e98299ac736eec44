"""Calibrate a stereo rig from pictures of a board, or from its live cameras.

inkstream calibrate --print-board board.pdf
inkstream calibrate 'left*.jpg' --right 'right*.jpg' --square 25 --out rig.yml
inkstream calibrate 0 --right 1 --square 25 --out rig.yml --preview
"""

import argparse
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from stereo.errors import StereoError
from stream.cli.console import progress, say, stop_on_signal, tell
from stream.cli.flags import add_settings, read_settings
from stream.errors import BadValue, InkstreamError, brief, one_line, suggest
from stream.settings.groups import PreviewSettings, RotationSettings, SourceSettings
from stream.storage.files import ensure_writable, refuse_to_replace

if TYPE_CHECKING:
    from stereo.calibration.fitting import Calibration
    from stereo.calibration.recognition import Description

_PRINTED_SQUARE = 25.0
_SMALLEST_SQUARE, _LARGEST_SQUARE = 8, 500  # mm
_DOUBTFUL_PIXELS = 1.0
_WELL_COVERED = 0.5

COMMON = "--right --side-by-side --square --out --pattern --board --lens --pairs --print-board --preview --size"


class _Settings(PreviewSettings, RotationSettings, SourceSettings):
    """All that `calibrate` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="The left camera or pictures, or those that hold both views.")
    add("--pattern", choices=["chessboard", "charuco", "circles", "acircles"],
        help="The kind of board; acircles is OpenCV's asymmetric grid. Default: recognise it.")  # fmt: skip
    add("--board", type=_counts, metavar="9x6",
        help="Its inner corners, ChArUco squares or circles, across and down. Default: count.")  # fmt: skip
    add("--square", type=_length, metavar="SIZE",
        help="A square's side, or the circles' row spacing, in the points' unit. Default: 1.")  # fmt: skip
    add("--calibration-unit", dest="unit", type=_length, metavar="MM",
        help="That unit's length in mm, such as 25.4 for inches. Default: tell mm from metres.")  # fmt: skip
    add("--marker", type=_length, metavar="SIZE", help="A ChArUco marker's side, in that unit. Default: measure it.")
    add("--dictionary", metavar="NAME", help="The ChArUco markers' dictionary, such as 4X4_250. Default: find it.")
    add("--lens", choices=["auto", "pinhole", "fisheye"], default="auto",
        help="The lens model. Default: the one that does best on poses that were left out.")  # fmt: skip
    add("--out", dest="target", type=Path, default=Path("rig.yml"), metavar="PATH",
        help="An OpenCV .yml or .xml file, or a folder for OpenCV's and ROS's files. Default: rig.yml.")  # fmt: skip
    add("--pairs", type=int, default=15, metavar="N", help="How many poses to take from cameras. Default: 15.")
    add("--print-board", type=Path, metavar="FILE", help="Write a board to print, as .pdf or .png; --square is in mm.")
    add("--overwrite", action="store_true", help="Replace a calibration or a board that is there already.")
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    from stereo.calibration.fitting import FEWEST_PAIRS, calibrate
    from stream.sinks.calibration import calibration_files, write_board, write_calibration
    from stream.sources.board_detection import BoardPreview, collect
    from stream.sources.opening import open_source, warn_of_unused_by
    from stream.web.board import BoardView

    if not arguments.overwrite and (arguments.print_board or arguments.source):  # now, and not after all the poses
        refuse_to_replace([arguments.print_board] if arguments.print_board else calibration_files(arguments.target))
    if arguments.print_board:
        square = arguments.square or _PRINTED_SQUARE
        board = _description(arguments, square).board()
        width, height = write_board(arguments.print_board, board, square)
        tell(f"Wrote {board}.")
        tell(f"Print {arguments.print_board} at 100%; it needs {width:g}×{height:g} mm, with its white margin.")
        tell(
            f"Then check that {'its rows lie' if 'circles' in board.pattern else 'its lines lie'} {square:g} mm apart."
        )
        return 0
    if arguments.source is None:
        raise BadValue("Give a SOURCE to calibrate from, or --print-board FILE.")
    if arguments.pairs < FEWEST_PAIRS:
        raise BadValue(f"--pairs must be at least {FEWEST_PAIRS}, and 15 is better.")
    _check_writable(calibration_files(arguments.target))
    settings = read_settings(arguments, _Settings)
    description = _description(arguments, arguments.square)
    with closing(open_source(arguments.source, settings)) as source, ExitStack() as stack:
        warn_of_unused_by(source, settings)
        # On a camera or a film, a signal calibrates from the poses so far. With photos it ends the command.
        stop = stack.enter_context(stop_on_signal()) if source.continuous else threading.Event()
        view = BoardView(arguments.pairs, source, stop)
        searched = count(1)
        if settings.preview and source.continuous:
            print(f"Preview: {stack.enter_context(view.serving(settings))}", flush=True)
        else:
            settings.warn_of_unused(["preview"], "that is for cameras and films")

        def show(preview: BoardPreview) -> None:
            view.show(preview)
            done, total = (len(preview.taken), arguments.pairs) if source.continuous else (next(searched), source.total)
            report(done, total, f"The board has been found in {len(preview.taken)} pairs")

        try:
            with progress() as report:
                board, poses, example = collect(
                    source, settings, settings.rotate, description, arguments.pairs, stop, show
                )
            size = example[0].shape[1], example[0].shape[0]
            result = calibrate(poses, board, size, arguments.square or 1, arguments.lens)
            unit = arguments.unit or _likely_unit(result, arguments.square)
            files = write_calibration(arguments.target, replace(result.rig, unit=unit or 0), example)
        except (InkstreamError, StereoError, OSError) as error:
            view.end([one_line(error)])
            raise
        lines = [*_report(result, size, " mm" if unit == 1 else "" if arguments.square else " squares")]
        lines.append((tell, f"Wrote {', '.join(map(str, files))}"))
        if not unit:
            advice = "For metres and for ROS's files, give --square in mm, or --calibration-unit."
            lines.append((tell, f"Its unit is unknown. {advice}"))
        for print_line, line in lines:
            print_line(line)
        view.end([line for _, line in lines], files)
    return 0


def _check_writable(files: list[Path]) -> None:
    """Raise now what would otherwise show after all the poses. It makes no folder."""
    if folder := next(filter(Path.is_dir, files), None):
        raise InkstreamError(f"Can't write {folder}: it is a folder.")
    ensure_writable(next(filter(Path.exists, files[0].absolute().parents)))


def _description(arguments: argparse.Namespace, square: float | None) -> "Description":
    from stereo.calibration.charuco import DICTIONARIES
    from stereo.calibration.recognition import Description

    if (arguments.marker or arguments.dictionary) and arguments.pattern not in (None, "charuco"):
        raise BadValue("--marker and --dictionary are for --pattern charuco.")
    if arguments.marker and not (square and arguments.marker < square):
        raise BadValue("A marker lies within a square, so --marker needs a larger --square.")
    if arguments.board and min(arguments.board) < 3 and arguments.pattern != "acircles":
        raise BadValue("--board must be at least 3x3.")
    name = (arguments.dictionary or "").upper().removeprefix("DICT_")
    dictionary = next((each for each in DICTIONARIES if each.upper() == name), None)
    if name and not dictionary:
        raise BadValue(f"There is no dictionary {brief(arguments.dictionary)}. {suggest(name[:100], DICTIONARIES)}")
    return Description(arguments.pattern, arguments.board, dictionary, arguments.marker and arguments.marker / square)


def _likely_unit(result: "Calibration", square: float | None) -> float | None:
    """Millimetres or metres, if both the baseline and the board's squares have a likely size in one of them."""
    unit = result.rig.unit_in_mm()
    return unit if unit and square and _SMALLEST_SQUARE <= square * unit <= _LARGEST_SQUARE else None


def _report(result: "Calibration", size: tuple[int, int], unit: str) -> Iterator[tuple[Callable[[str], None], str]]:
    """Each line of the result, with what prints it: --quiet leaves only the warnings."""
    from stereo.calibration.board import covered

    for name, error in result.rejected.items():
        yield say, f"Skipped {name}: it is {error:.1f} px from what the other pairs say."
    others = ", ".join(f"{name} {error:.2f}" for name, error in result.held_out.items() if name != result.model)
    left_out = f"{result.held_out[result.model]:.2f} px on poses that were left out"
    yield tell, f"Lens model: {result.model}, with {left_out}" + (f" ({others})." if others else ".")
    shift = result.rig.pose[1]
    errors = f"reprojection error {result.rms:.3f} px RMS, mean row error {result.row_error:.3f} px"
    yield tell, f"Used {len(result.used)} pairs: {errors}, baseline {math.hypot(*shift):.4g}{unit}."
    if max(result.rms, result.row_error) > _DOUBTFUL_PIXELS:
        yield say, "That is poor. Use a flat board, hold it still, and cover the whole picture at many tilts."
    shares = [covered([each.views[side] for each in result.used], size).mean() for side in (0, 1)]
    if min(shares) < _WELL_COVERED:
        yield say, "The board was seen in only {:.0%} of the left picture and {:.0%} of the right.".format(*shares)
    if shift[0] > 0 and not result.rig.is_vertical:
        yield say, "The right camera stands on the left. Calibrate and run with --swap for positive disparities."


def _counts(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,2})[xX×](\d{1,2})", text)
    if not found or min(int(found[1]), int(found[2])) < 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count across and down such as 9x6, at least 3x3")
    return int(found[1]), int(found[2])


def _length(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or float(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number such as 24.5")
    return float(text)
