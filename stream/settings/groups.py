"""The settings, in the groups that `--help` shows. Flags and config.toml are made from these classes."""

import os
import re
from pathlib import PurePath
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from stream.errors import brief, suggest
from stream.settings.declared import Declared
from stream.settings.page import MatchSettings
from stream.text import printable

Unset = Literal["auto"]
PathText = Annotated[str, AfterValidator(os.path.expanduser)]  # no shell expands the ~ in a config file

_DEPTH_FILES = "pfm", "picture", "points", "kitti", "depth"
_USUAL_DEPTH_FILES = "pfm,picture,points"


class SourceSettings(Declared):
    """Where frames come from"""

    name: Annotated[str, Field(max_length=100)] = ""
    """The stream's name; empty names it after the source."""
    mode: Literal["auto", "live", "lossless"] = "auto"
    """live keeps the newest frame, lossless keeps all; auto is live for cameras."""
    frames: Annotated[int, Field(ge=0)] = 0
    """Stop after this many frames; 0 is no limit."""
    fps: Annotated[float, Field(ge=0, le=1000)] = 0
    """The frame rate to take from a camera, or to play files at; 0 is the source's own."""
    buffer_mb: Annotated[int, Field(ge=1)] = 256
    """How much a camera may buffer in lossless mode before it gives up."""
    jpeg: Annotated[int, Field(ge=0, le=100)] = 0
    """Send frames as JPEG of this quality, for slow links; 0 sends them exactly."""
    keep: Literal["all", "pages"] = "all"
    """pages keeps one sharp frame of each page that is laid down."""
    spool: PathText = ""
    """Where a camera's lossless frames wait until they are confirmed; empty is this user's state folder."""
    roll_minutes: Annotated[float, Field(ge=0)] = 0
    """Start a new run, in a new folder, after so many minutes; 0 is never."""
    roll_frames: Annotated[int, Field(ge=0)] = 0
    """Start a new run after so many frames; 0 is never."""


class CameraSettings(Declared):
    """Cameras"""

    size: str = ""
    """The picture size to ask for, such as 1920x1080, or largest; empty suits the calibration, the pages, or 1080p."""
    fourcc: str = "MJPG"
    """The pixel format to ask for; MJPG saves USB bandwidth, and empty is whichever gives the size."""
    exposure: Unset | float = "auto"
    """A fixed exposure, in the driver's units; auto leaves it to the camera."""
    focus: Unset | float = "auto"
    """A fixed focus, in the driver's units; auto leaves it to the camera."""
    backend: Literal["auto", "v4l2", "dshow", "msmf", "avfoundation"] = "auto"
    """The system interface that opens local cameras."""
    certificate: str = ""
    """A network camera's own certificate, to trust it: sha256: and its fingerprint, or a PEM file."""

    @field_validator("size")
    @classmethod
    def _is_a_size(cls, size: str) -> str:
        if size not in ("", "largest") and not re.fullmatch(r"[1-9][0-9]{0,4}[xX×][1-9][0-9]{0,4}", size):
            raise ValueError(f"size can't be {brief(size)}. Write it like 1920x1080.")
        return size.lower().replace("×", "x")

    @field_validator("fourcc")
    @classmethod
    def _is_a_fourcc(cls, fourcc: str) -> str:
        if not re.fullmatch(r"([ -~]{3,4})?", fourcc):
            raise ValueError(f"fourcc can't be {brief(fourcc)}. It is four letters, such as MJPG or YUYV.")
        return fourcc


class PairSettings(Declared):
    """Stereo pairs, and the part of a picture to use"""

    right: str = ""
    """A second source, for the right view."""
    side_by_side: bool = False
    """Each picture holds the left view beside the right one."""
    top_bottom: bool = False
    """Each picture holds the left view above the right one."""
    mpo: bool = False
    """Read both views of each MPO photo; on by itself for files named .mpo."""
    swap: bool = False
    """Exchange left and right."""
    pair_by: Literal["order", "name"] = "order"
    """How the files of two folders find their partners."""
    tolerance_ms: Annotated[float, Field(ge=0.1, le=10_000)] = 20
    """How far apart in time two cameras' frames may be, and still be a pair."""
    right_delay_ms: Unset | Annotated[float, Field(ge=-5000, le=5000)] = "auto"
    """How much later the --right camera's frames arrive; auto goes by their time stamps and by what moves."""
    region: str = ""
    """Use only this part of each view, in its own pixels, such as 640x480+100+50: width x height + left + top."""

    @property
    def box(self) -> tuple[int, ...]:
        """The region's width, height, left and top; empty for the whole view."""
        return tuple(map(int, re.findall(r"[0-9]+", self.region)))

    @field_validator("region")
    @classmethod
    def _is_a_region(cls, region: str) -> str:
        if not re.fullmatch(r"([1-9][0-9]{0,5}[xX×][1-9][0-9]{0,5}(\+[0-9]{1,6}){2})?", region):
            raise ValueError(f"region can't be {brief(region)}. Write it like 640x480+100+50.")
        return region.lower().replace("×", "x")

    @property
    def has_pairs(self) -> bool:
        return bool(self.right or self.side_by_side or self.top_bottom or self.mpo)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        chosen = [name for name in ("right", "side_by_side", "top_bottom", "mpo") if getattr(self, name)]
        if len(chosen) > 1:
            raise ValueError(f"{chosen[0]} and {chosen[1]} exclude each other.")
        return self


class DepthSettings(MatchSettings):
    """Stereo matching"""

    calibration: PathText = ""
    """A calibration file or folder to rectify pairs by: from calibrate, OpenCV, ROS, Kalibr, ZED, KITTI and others."""
    rectify: Unset | bool = "auto"
    """Rectify by the calibration, or else from features; auto does the latter for photos with disparity."""
    match_focus: Unset | bool = "auto"
    """Blur the sharper view to match the other; auto does so with disparity."""


class OutputSettings(Declared):
    """What is written"""

    out: PathText = ""
    """The folder for results; - writes them as video to standard output."""
    format: Literal["png", "tiff", "pbm", "pdf", "multipage-tiff", "video"] = "png"
    """The file format; the last three gather the pages in one file."""
    ocr: bool = False
    """Also write text, hOCR and a searchable PDF."""
    ocr_engine: Literal["auto", "tesseract", "ppocr"] = "auto"
    """What reads the text; auto is Tesseract if it has the language, and else PP-OCR."""
    ocr_models: PathText = ""
    """A folder with PP-OCR's detection and recognition .onnx files; without it they are fetched once."""
    language: str = "eng"
    """The text's language, such as de or deu, or several joined with +."""
    paper: Literal["auto", "a3", "a4", "a5", "a6", "letter", "legal"] = "auto"
    """The size of a PDF's pages where their DPI is unknown; auto judges by their shape and their print."""
    dpi: Annotated[float, Field(ge=0, le=10_000)] = 0
    """The DPI of a PDF's pages where theirs is unknown, in place of --paper; 0 is none."""
    pdfa: bool = False
    """Write PDFs as PDF/A-2b, for archives, with their title, date and language."""
    title: Annotated[str, Field(max_length=1000)] = ""
    """A PDF's title; with --pdfa it is otherwise the file's name."""
    depth_files: str = _USUAL_DEPTH_FILES
    """What is written of a disparity, joined with commas: pfm, picture, points, kitti (a 16-bit PNG) or depth."""

    def title_of(self, file: PurePath) -> str:
        """The title that a PDF of that name gets."""
        return self.title or (printable(file.stem) if self.pdfa else "")

    @property
    def needs_calibration(self) -> bool:
        """The usual files just go without points."""
        return self.depth_files != _USUAL_DEPTH_FILES and not {"points", "depth"}.isdisjoint(
            self.depth_files.split(",")
        )

    @field_validator("depth_files")
    @classmethod
    def _are_depth_files(cls, words: str) -> str:
        names = [word.strip() for word in words.split(",")]
        if unknown := [name for name in names if name not in _DEPTH_FILES]:
            raise ValueError(f"depth_files can't have {brief(unknown[0])}. {suggest(unknown[0][:100], _DEPTH_FILES)}")
        return ",".join(name for name in _DEPTH_FILES if name in names)


class StorageSettings(Declared):
    """What is kept"""

    keep_gb: Annotated[float, Field(ge=0)] = 0
    """Delete a stream's oldest runs while its runs take more than so many GB; 0 keeps all."""


class PreviewSettings(Declared):
    """Watching"""

    preview: str = ""
    """Serve a live preview for the browser at this HOST:PORT; auto is this machine, on port 8080 if free."""
    token: str = ""
    """The preview's password beyond loopback; empty takes INKSTREAM_TOKEN, or makes one."""
    show: bool = False
    """Show the stream in a window."""


class HubSettings(Declared):
    """The hub"""

    hub: str = "tcp://127.0.0.1:5555"
    """The hub's address."""
    keys: PathText = ""
    """A folder from inkstream keygen, or one client's .key_secret file in it."""
    insecure: bool = False
    """Allow addresses beyond loopback without keys; anyone on the network can then read and send frames."""


class LocalSettings(Declared):
    """This machine"""

    workers: Annotated[int, Field(ge=0, le=256)] = 0
    """How many workers to start on this machine; 0 is one for each core, up to 8."""
