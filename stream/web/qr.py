"""A page's address as a QR code in the terminal, for a phone."""

import socket
import sys
from contextlib import suppress

import cv2
import numpy as np

_BLOCKS = " ▀▄█"  # by which of a character's halves are dark
_BLACK_ON_WHITE, _PLAIN = "\x1b[30;107m", "\x1b[0m"
_ANY_OTHER_HOST = "192.0.2.1", 9  # a range that is kept for examples


def can_draw() -> bool:
    """Windows writes to a file or a pipe in a code page that may lack the blocks."""
    return bool("▀".encode(sys.stdout.encoding or "ascii", "ignore"))


def qr_code(text: str) -> str:
    """Two of its rows in each line."""
    is_dark = cv2.QRCodeEncoder.create().encode(text) == 0
    is_dark = np.pad(is_dark, [(1, 1 + len(is_dark) % 2), (1, 1)])
    lines = ["".join(_BLOCKS[each] for each in row) for row in is_dark[::2] + 2 * is_dark[1::2]]
    return "\n".join(f"{_BLACK_ON_WHITE}{line}{_PLAIN}" if sys.stdout.isatty() else line for line in lines)


def as_others_reach(address: str) -> str:
    """With this machine's number in place of its name, which a phone can seldom look up."""
    if (name := f"//{socket.gethostname()}:") in address:
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect(_ANY_OTHER_HOST)  # this sends nothing, and only picks the route
            return address.replace(name, f"//{probe.getsockname()[0]}:", 1)
    return address
