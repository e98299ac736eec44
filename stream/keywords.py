"""The keywords of the library, for type checkers. tools/write_reference.py writes this file."""

from os import PathLike
from typing import Literal, TypedDict

from stream.page.methods.names import MethodName


class Parameters(TypedDict, total=False):
    """The methods' parameters. docs/parameters.md says which method has which."""

    preset: Literal["paper", "match"]
    polarity: Literal["dark", "light", "auto", "page"]
    gray: Literal["luma", "max", "red", "green", "blue"]
    window: int | Literal["auto"]
    percentile: float
    step: int | Literal["auto"]
    threshold: float | Literal["auto"]
    follow: float | Literal["auto"]
    black: float
    white: float
    min_range: float | Literal["auto"]
    normalize: bool
    k_ridge: float | Literal["auto"]
    k_background: float | Literal["auto"]
    text_scale: float | Literal["auto"]
    angle: float | Literal["auto"]
    max_angle: float
    ridge_floor: float
    median: Literal[0, 3, 5]
    shrink: int | Literal["auto"]
    k: float | Literal["auto"]
    max_stroke: int
    min_width: float
    both_ways: bool
    grid: int | Literal["auto"]
    model: str
    keep_blank: bool | Literal["auto"]
    wiener: bool
    sigma: float
    equalize: bool
    morphology: bool
    edge: float
    boldness: float
    size: Literal["small", "large"]
    min_contrast: int
    level: int
    t: float
    min_edges: float


class ScanKeywords(Parameters, total=False):
    """The settings of `scan`."""

    method: MethodName
    rotate: Literal[0, 90, 180, 270]
    tone: Literal["bw", "gray", "colour", "auto"]
    deblur: bool
    crop: bool
    split: bool
    right_to_left: bool
    scale: float | Literal["auto"]
    calibration: PathLike[str] | str
    calibration_unit: float | Literal["auto"]
    language: str
    ocr_models: PathLike[str] | str
    ocr: bool
    ocr_engine: Literal["auto", "tesseract", "ppocr"]


class PublisherKeywords(Parameters, total=False):
    """The settings of a `Publisher`."""

    rotate: Literal[0, 90, 180, 270]
    tone: Literal["bw", "gray", "colour", "auto"]
    deblur: bool
    crop: bool
    split: bool
    right_to_left: bool
    scale: float | Literal["auto"]
    flatten: bool
    calibration_unit: float | Literal["auto"]
    calibration: PathLike[str] | str
    rectify: bool | Literal["auto"]
    match_focus: bool | Literal["auto"]
    disparity: bool
    matcher: Literal["auto", "ink", "gray"]
    fill: bool
    max_disparity: int
    jpeg: int
    spool: PathLike[str] | str
    roll_minutes: float
    roll_frames: int
    record: str


class PdfKeywords(TypedDict, total=False):
    """The settings of `write_pdf`."""

    language: str
    paper: Literal["auto", "a3", "a4", "a5", "a6", "letter", "legal"]
    dpi: float
    pdfa: bool
    title: str
