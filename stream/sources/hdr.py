"""HDR video in the colours of ordinary video. The curves are ITU-R BT.2100's, and white is where BT.2408 puts it."""

import av
import cv2
import numpy as np

from stream.image.pixels import Floats, Pixels

_WHITE_NITS = 203
_PEAK_NITS = 1000  # of the display that HLG is made for
_SDR_GAMMA = 2.4  # BT.1886
_BT2020 = 9  # FFmpeg's number for those primaries
_PAPER_PERCENTILE = 95  # lamps and glare take less of a picture than the rest
_SAMPLE_STEP = 16  # pixels

_SIGNAL = np.linspace(0, 1, 2**16)
_SDR_BY_ROOT = np.rint(255 * np.linspace(0, 1, 256) ** (2 / _SDR_GAMMA)).astype(np.uint8)  # a root is quick
_TO_BT709 = np.array(  # BT.2407's matrix
    [
        [1.6605, -0.5876, -0.0728],
        [-0.1246, 1.1329, -0.0083],
        [-0.0182, -0.1006, 1.1187],
    ]
)


def _pq_nits(signal: Floats) -> Floats:
    root = signal ** (1 / 78.84375)
    nits: Floats = 10_000 * ((root - 0.8359375).clip(0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
    return nits


def _hlg_nits(signal: Floats) -> Floats:
    """The display's gamma is applied to each channel, as in FFmpeg's zscale, and not to luminance."""
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return _PEAK_NITS * scene**1.2


_NITS = {16: _pq_nits(_SIGNAL).astype(np.float32), 18: _hlg_nits(_SIGNAL).astype(np.float32)}  # by FFmpeg's numbers


def is_hdr(transfer: int) -> bool:
    """Whether FFmpeg's number for a transfer curve is that of PQ or HLG."""
    return transfer in _NITS


def as_sdr(picture: av.VideoFrame, transfer: int, primaries: int) -> Pixels:
    """An HDR picture with that transfer curve and those primaries as BGR."""
    signal: Pixels = picture.to_ndarray(format="rgb48le")  # in 8 bits, the rounding would tint the paper
    light = _NITS[transfer].take(signal)
    # Paper may be brighter than white, and clipping it would take faint print along.
    paper = float(np.percentile(light[::_SAMPLE_STEP, ::_SAMPLE_STEP, 1], _PAPER_PERCENTILE))
    white = min(max(paper, _WHITE_NITS), _PEAK_NITS)
    to_rgb = _TO_BT709 if primaries == _BT2020 else np.eye(3)
    cv2.transform(light, to_rgb[::-1] / white, light)
    cv2.threshold(light, 0, 0, cv2.THRESH_TOZERO, light)
    return cv2.LUT(cv2.convertScaleAbs(cv2.sqrt(light, light), alpha=255), _SDR_BY_ROOT)
