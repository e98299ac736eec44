"""The preview in an OpenCV window: the camera and the result, with a wipe between them."""

import subprocess
import sys
import threading

import cv2
import numpy as np

from stream.errors import InkstreamError
from stream.image.pixels import Gray
from stream.nodes.rules.client import ViewerRules
from stream.nodes.wire.connection import Connections, Hub
from stream.nodes.wire.messages import Part, ResultMessage
from stream.nodes.wire.packing import shown_parts, unpack_bitmap

TITLE = "inkstream"
_WIDEST = 1280
_QUIT_KEYS = (27, ord("q"))


def check_display() -> None:
    """Raise unless a window can be opened. A process of its own tries it, since Qt aborts where it fails."""
    trial = subprocess.run([sys.executable, "-P", "-c", "import cv2; cv2.namedWindow('trial')"], capture_output=True)
    if trial.returncode:
        cause = "this OpenCV is the headless build" if b"not implemented" in trial.stderr else "there is no display"
        raise InkstreamError(f"--show can't open a window: {cause}. Use --preview, which needs only a browser.")


def serve(hub: Hub, stop: threading.Event) -> None:
    """Show results until `stop`, or until the user closes the window or presses q or Escape."""
    message = None
    wipe = -1
    cv2.namedWindow(TITLE, cv2.WINDOW_AUTOSIZE | cv2.WINDOW_GUI_NORMAL)
    cv2.createTrackbar("wipe", TITLE, 50, 100, lambda _: None)
    with Connections(hub, lambda: ViewerRules(pictures=True)) as hubs:
        while not stop.is_set() and cv2.waitKey(1) not in _QUIT_KEYS:
            newest = hubs.first(ViewerRules.take, 0.03)
            try:
                if message and cv2.getWindowProperty(TITLE, cv2.WND_PROP_VISIBLE) == 0:
                    return
                moved = wipe != (wipe := cv2.getTrackbarPos("wipe", TITLE))
            except cv2.error:  # closed
                return
            message = newest if newest and newest.holding("picture") else message
            if message and (newest or moved):
                cv2.imshow(TITLE, compose(message, wipe / 100))


def compose(message: ResultMessage, wipe: float) -> Gray:
    """All views side by side in BGR, each the camera's picture up to the wipe and the result after it."""
    panes = []
    for picture, result in zip(message.holding("picture"), shown_parts(message), strict=True):
        pane = _decoded(picture)
        edge = round(wipe * pane.shape[1])
        pane[:, edge:] = np.atleast_3d(unpack_bitmap(result).pixels())[:, edge:]
        pane[:, max(edge - 1, 0) : edge + 2] = (255, 150, 60)
        panes.append(pane)
    panes += map(_decoded, message.holding("disparity-picture"))
    height = max(map(len, panes))  # the pages of a book may differ
    whole = np.hstack([cv2.copyMakeBorder(pane, 0, height - len(pane), 0, 0, cv2.BORDER_CONSTANT) for pane in panes])
    shrink = min(1, _WIDEST / whole.shape[1], 0.7 * _WIDEST / len(whole))
    return cv2.resize(
        whole, [max(1, round(side * shrink)) for side in whole.shape[1::-1]], interpolation=cv2.INTER_AREA
    )


def _decoded(jpeg: Part) -> Gray:
    return np.asarray(cv2.imdecode(np.frombuffer(jpeg.content, np.uint8), cv2.IMREAD_COLOR))
