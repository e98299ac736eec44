"""The settings, in groups. A command takes the groups that it uses; flags and config.toml are made from them."""

import os
import re
from pathlib import PurePath
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, field_validator, model_validator

from stream.errors import brief, suggest
from stream.settings.declared import Declared, Needs
from stream.text import printable

Auto: TypeAlias = Literal["auto"]
Tone: TypeAlias = Literal["bw", "gray", "colour", "auto"]
PathText = Annotated[str, AfterValidator(os.path.expanduser)]  # no shell expands the ~ in a config file

LAYOUTS = "right", "side_by_side", "top_bottom", "mpo"
"""The ways to give a pair, of which only one can be on."""
PIPE = "-"
"""As an output, this stands for standard output."""

_DEPTH_FILES = "pfm", "picture", "points", "kitti", "depth", "confidence", "millimetres", "pictures"
_SEPARATORS = "blank", "barcode", "pause", "file"
_USUAL_DEPTH_FILES = "pfm,picture,points"


class Group(Declared):
    """Settings that belong together. Those with one `heading` stand together in --help-all and in config.toml."""

    heading: ClassVar[str]


class RateSettings(Group):
    """How fast a source gives its frames."""

    heading = "Where frames come from"

    fps: Annotated[float, Field(ge=0, le=1000)] = 0
    """The frame rate to take from a camera, or to play files at; 0 is the source's own."""


class StreamSettings(RateSettings):
    """How a source's frames become a run."""

    name: Annotated[str, Field(max_length=100)] = ""
    """The stream's name; empty names it after the source."""
    mode: Literal["auto", "live", "lossless"] = "auto"
    """live keeps the newest frame, lossless keeps all; auto is live for cameras."""
    frames: Annotated[int, Field(ge=0)] = 0
    """Stop after this many frames; 0 is no limit."""
    buffer_mb: Annotated[int, Field(ge=1)] = 256
    """How much a camera may buffer in lossless mode before it gives up."""
    jpeg: Annotated[int, Field(ge=0, le=100)] = 0
    """Send frames as JPEG of this quality, for slow links; 0 sends them exactly."""
    watch: bool = False
    """Keep looking into the SOURCE folder, and take each file once, when it is completely written."""
    keep: Literal["all", "pages"] = "all"
    """pages keeps one sharp frame of each page that is laid down."""
    spool: PathText = ""
    """Where a camera's lossless frames wait until they are confirmed; empty is this user's state folder."""
    roll_minutes: Annotated[float, Field(ge=0)] = 0
    """Start a new run, in a new folder, after so many minutes; 0 is never."""
    roll_frames: Annotated[int, Field(ge=0)] = 0
    """Start a new run after so many frames; 0 is never."""
    record: PathText = ""
    """Also keep the cameras' own frames, their times and the calibration in this .mcap file, which is a SOURCE."""

    @property
    def rolls(self) -> bool:
        """Whether the stream is cut into several runs."""
        return bool(self.roll_minutes or self.roll_frames)


class CameraSettings(Group):
    """What a camera is asked for."""

    heading = "Cameras"

    size: str = ""
    """The picture size to ask for, such as 1920x1080, or largest; empty suits the calibration, the pages, or 1080p."""
    fourcc: str = "MJPG"
    """The pixel format to ask for; MJPG saves USB bandwidth, and empty is whichever gives the size."""
    exposure: Auto | float = "auto"
    """A fixed exposure, in the driver's units; auto leaves it to the camera."""
    focus: Auto | float = "auto"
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


class PairSettings(Group):
    """How a source's pictures become a frame's views."""

    heading = "Stereo pairs, and the part of a picture to use"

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
    pair_by: Literal["auto", "order", "name"] = "auto"
    """How two folders or films are paired; auto goes by names where those correspond, and by films' times."""
    tolerance_ms: Annotated[float, Field(ge=0.1, le=10_000), Needs("right")] = 20
    """How far apart in time two cameras' or films' frames may be, and still be a pair."""
    right_delay_ms: Annotated[Auto | Annotated[float, Field(ge=-5000, le=5000)], Needs("right")] = "auto"
    """How much later the --right camera's frames arrive; auto goes by their time stamps and by what moves."""
    topics: str = ""
    """The topic to read from a ROS bag, or the left and the right one with a comma; empty finds them."""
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
        """Whether each frame is to have a left and a right view."""
        return any(getattr(self, name) for name in LAYOUTS)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        chosen = [name for name in LAYOUTS if getattr(self, name)]
        if len(chosen) > 1:
            raise ValueError(f"{chosen[0]} and {chosen[1]} exclude each other.")
        return self


class SourceSettings(PairSettings, CameraSettings, RateSettings):
    """All that opening a source takes."""


class RotationSettings(Group):
    """How a camera is mounted."""

    heading = "Binarizing"

    rotate: Literal[0, 90, 180, 270] = 0
    """Turn each view clockwise by so many degrees."""


class PageSettings(RotationSettings):
    """What shapes a page, whichever method binarizes it."""

    tone: Tone = "bw"
    """Two levels; the evenly lit page in gray or colour; or auto, with two-level writing over all the rest."""
    deblur: bool = False
    """Restore print that is out of focus or shaken. A sharp picture stays as it is."""
    crop: bool = False
    """Find the page, flatten it and turn it upright."""
    split: Annotated[bool, Needs("crop", "flatten")] = False
    """With --crop, make a page of each sheet, and two of an open book."""
    right_to_left: Annotated[bool, Needs("split", "flatten")] = False
    """With --split or --flatten, put the right page first."""
    scale: Annotated[float, Field(ge=0.1, le=8)] | Auto = 1
    """Resize the gray image by this factor before binarizing; auto enlarges small print for OCR."""
    fuse: bool = False
    """Make each page that is picked from a camera or a film from several frames, at twice the size."""


class FlattenSettings(Group):
    """Whether a calibrated pair's pages are flattened by their surface."""

    heading = "Stereo matching"

    flatten: bool = False
    """With a calibration, measure each page's surface and write the page flat, from the better view."""
    calibration_unit: Annotated[Auto | Annotated[float, Field(ge=0.001, le=100_000)], Needs("flatten", "disparity")] = (
        "auto"
    )
    """The calibration's unit of length in mm, for depth and the DPI of flat pages; auto tells mm from metres."""


class RigSettings(FlattenSettings):
    """How a pair's views are made alike."""

    calibration: PathText = ""
    """A calibration file or folder to rectify pairs by: from calibrate, OpenCV, ROS, Kalibr, ZED, KITTI and others."""
    rectify: Auto | bool = "auto"
    """Rectify by the calibration, or else from features; auto does the latter for photos with disparity."""
    match_focus: Auto | bool = "auto"
    """Blur the sharper view to match the other; auto does so with disparity."""


class DisparitySettings(Group):
    """Whether and how a pair's views are matched."""

    heading = "Stereo matching"

    disparity: bool = False
    """Match the views, and write disparity and, with a calibration, points."""
    matcher: Annotated[Literal["auto", "ink", "gray"], Needs("disparity")] = "auto"
    """What --disparity matches: the two-level views or the gray ones; auto is gray."""
    fill: Annotated[bool, Needs("disparity")] = False
    """Give every pixel a disparity; those that can't be matched get a guess, with a low confidence."""
    max_disparity: Annotated[int, Field(ge=0, le=2000), Needs("disparity", "flatten")] = 0
    """Search from 0 to this many pixels; 0 finds the range from each pair."""


class LanguageSettings(Group):
    """What language the pages are in."""

    heading = "Text and PDFs"

    language: Annotated[str, Needs("ocr", "pdfa")] = "eng"
    """The text's language, such as de or deu, or several joined with +."""


class OcrModelSettings(Group):
    """Where this machine has an OCR engine's models."""

    heading = "Text and PDFs"

    ocr_models: Annotated[PathText, Needs("ocr")] = ""
    """A folder with PP-OCR's detection and recognition .onnx files; without it they are fetched once."""


class OcrSettings(OcrModelSettings, LanguageSettings):
    """Whether and how pages are read."""

    ocr: bool = False
    """Also write text, hOCR and a searchable PDF."""
    ocr_engine: Annotated[Literal["auto", "tesseract", "ppocr"], Needs("ocr")] = "auto"
    """What reads the text; auto is Tesseract if it has the language, and else PP-OCR."""


class PdfSettings(LanguageSettings):
    """What a PDF holds besides its pages."""

    paper: Literal["auto", "a3", "a4", "a5", "a6", "letter", "legal"] = "auto"
    """The size of a PDF's pages where their DPI is unknown; auto judges by their shape and their print."""
    dpi: Annotated[float, Field(ge=0, le=10_000)] = 0
    """The DPI of a PDF's pages where theirs is unknown, in place of --paper; 0 is none."""
    pdfa: bool = False
    """Write PDFs as PDF/A-2b, for archives, with their title, date and language."""
    title: Annotated[str, Field(max_length=1000)] = ""
    """A PDF's title; with --pdfa it is otherwise the file's name."""

    def for_file(self, file: PurePath) -> Self:
        """These settings, with the title that a PDF of that name gets."""
        return self.replace(title=printable(file.stem)) if self.pdfa and not self.title else self


class SortingSettings(Group):
    """How a pile of pages becomes documents, and where those go."""

    heading = "Documents and delivery"

    documents: str = ""
    """What begins a new document, with commas: blank (a sheet), barcode (a separator sheet), pause, or file."""
    document_pause: Annotated[float, Field(ge=1, le=86_400), Needs("documents")] = 30
    """So many seconds without a page are a pause."""
    separator: Annotated[str, Needs("documents")] = "PATCHT"
    """The text of a separator's code. A sheet with nothing but a code on it is one too."""
    deliver: PathText = ""
    """A folder, a web address or an fsspec one such as s3://, where each finished PDF goes with its JSON."""

    @property
    def sorts(self) -> bool:
        """Whether finished documents are wanted."""
        return bool(self.documents or self.deliver)

    @field_validator("documents")
    @classmethod
    def _are_separators(cls, words: str) -> str:
        names = [word.strip().lower() for word in words.split(",") if word.strip()]
        if unknown := [name for name in names if name not in _SEPARATORS]:
            raise ValueError(f"documents can't have {brief(unknown[0])}. {suggest(unknown[0][:100], _SEPARATORS)}")
        return ",".join(name for name in _SEPARATORS if name in names)


class DocumentSettings(SortingSettings, PdfSettings, OcrSettings):
    """Which files are made of the pages."""

    heading = "What is written"

    format: Annotated[Literal["png", "tiff", "pbm", "pdf", "multipage-tiff", "video"], Needs("out")] = "png"
    """The file format; the last three gather the pages in one file."""

    def recorded(self) -> dict[str, object]:
        """The settings that manifests and stamps record: those that change a file, where they aren't the defaults."""
        return self.model_dump(
            include=DocumentSettings.model_fields.keys() - {"ocr_models", "deliver"}, exclude_defaults=True
        )


class OutputSettings(DocumentSettings):
    """Where results go, and in which files."""

    out: PathText = ""
    """The folder for results; - writes them as video to standard output."""
    depth_files: Annotated[str, Needs("disparity")] = _USUAL_DEPTH_FILES
    """The files of a disparity, with commas: pfm, picture, points, kitti, depth, confidence, millimetres, pictures."""

    @property
    def writes_folder(self) -> bool:
        """Whether the results go to a folder, and not to a pipe or nowhere."""
        return self.out not in ("", PIPE)

    @property
    def needs_calibration(self) -> bool:
        """Whether the user has asked for points or depth. The usual files just go without points."""
        chosen = self.depth_files.split(",")
        return self.depth_files != _USUAL_DEPTH_FILES and any(
            name in chosen for name in ("points", "depth", "millimetres")
        )

    @field_validator("depth_files")
    @classmethod
    def _are_depth_files(cls, words: str) -> str:
        names = [word.strip() for word in words.split(",")]
        if unknown := [name for name in names if name not in _DEPTH_FILES]:
            raise ValueError(f"depth_files can't have {brief(unknown[0])}. {suggest(unknown[0][:100], _DEPTH_FILES)}")
        return ",".join(name for name in _DEPTH_FILES if name in names)


class RunFolderSettings(OutputSettings):
    """How a stream's runs are written and kept."""

    keep_gb: Annotated[float, Field(ge=0), Needs("out")] = 0
    """Hold a stream to so many GB, by cutting it into runs and deleting the oldest; 0 keeps all."""


class AccessSettings(Group):
    """Who is let in."""

    heading = "Access"

    insecure: bool = False
    """Open a hub, or a preview on loopback, to anyone who can reach it, and send frames to such a hub."""


class PreviewSettings(AccessSettings):
    """Where a browser page is served."""

    heading = "Watching"

    preview: str = ""
    """Serve a live preview for the browser at this HOST:PORT; auto is this machine, on port 8080 if free."""
    token: Annotated[str, Needs("preview")] = ""
    """The preview's password; empty takes INKSTREAM_TOKEN, or the user's own, which stays the same."""


class SinkSettings(PreviewSettings, RunFolderSettings):
    """All that may become of a stream's results."""

    show: bool = False
    """Show the stream in a window."""


class HubSettings(AccessSettings):
    """How the hub is reached."""

    heading = "The hub"

    hub: str = "tcp://127.0.0.1:5555"
    """The hub's address, or several with commas, which then work as one."""
    keys: PathText = ""
    """A folder from inkstream keygen, or one client's .key_secret file in it."""


class LocalSettings(Group):
    """How much of this machine is used."""

    heading = "This machine"

    workers: Annotated[int, Field(ge=0, le=256)] = 0
    """How many workers to start on this machine; 0 is one for each core, up to 8."""


class ExecutorSettings(LocalSettings, HubSettings):
    """Where a command's jobs are done."""


def by_heading(settings: type[Group]) -> dict[str, list[str]]:
    """The names of those settings, under the heading of the group that declares each."""
    sections: dict[str, list[str]] = {}
    for name in settings.model_fields:
        declaring = [group for group in settings.__mro__ if issubclass(group, Group) and name in group.model_fields]
        sections.setdefault(declaring[-1].heading, []).append(name)
    return sections
