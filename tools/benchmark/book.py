"""`scan` on a long book: its first run, a rerun, the browser's answer to a key, and Ctrl-C."""

import os
import re
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import cv2
from playwright.sync_api import sync_playwright

from stream.sources.scene import Scene
from tools.processes import INKSTREAM, QUIET_CHROMIUM

_SCAN = [*INKSTREAM, *"scan photos -o book.pdf --no-ocr".split()]
_TIME_A_KEY = """async (key) => {
  const look = () => ["#pages [aria-selected=true]", "#count"].map((part) => document.querySelector(part).textContent);
  const [before, began] = [look().join(), performance.now()];
  document.body.dispatchEvent(new KeyboardEvent("keydown", { ...key, bubbles: true }));
  do await new Promise(requestAnimationFrame);
  while (look().join() === before);
  await new Promise((resolve) => setTimeout(resolve));  // until that frame is drawn
  return performance.now() - began;
}"""


def long_book() -> None:
    photo = Scene(1200, 900, letter=0.03).view()
    for count in (4, 250, 1000):  # the first only compiles
        with tempfile.TemporaryDirectory() as scratch:
            (photos := Path(scratch, "photos")).mkdir()
            for number in range(count + 1):
                marked = cv2.putText(photo.copy(), str(number), (560, 450), cv2.FONT_HERSHEY_SIMPLEX, 1, (30,), 2)
                cv2.imwrite(str((photos if number != 2 else photos.parent) / f"{number}.jpg"), marked)
            first, first_mb = _timed(scratch)
            shutil.move(photos.parent / "2.jpg", photos)
            again, again_mb = _timed(scratch)
            print(
                f"{count} pages: {first:.1f} s, {first_mb} MB; with one more {again:.2f} s, {again_mb} MB", flush=True
            )
            if count == 1000:
                _answers_to_keys(scratch)
                _answers_to_ctrl_c(scratch, again)


def _timed(folder: str) -> tuple[float, int]:
    """Seconds, and the most MB."""
    began = time.perf_counter()
    process = subprocess.Popen(_SCAN, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss >> 10


def _answers_to_keys(folder: str) -> None:
    command = [*_SCAN, "--preview", "0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as scan, sync_playwright() as browser:
        assert scan.stdout
        page = browser.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM).new_page()
        page.goto(re.findall(r"http\S+", scan.stdout.readline())[0])
        page.locator("#pages img[src]").nth(1000).wait_for(state="attached")
        for key in ("ArrowDown", "Shift+ArrowRight", "Delete"):
            event, taken = {"key": key.removeprefix("Shift+"), "shiftKey": "+" in key}, []
            for _ in range(15):
                page.wait_for_timeout(300)
                taken.append(page.evaluate(_TIME_A_KEY, event))
            print(f"  {key} is drawn after a median of {statistics.median(taken):.0f} ms, at most {max(taken):.0f}")
        scan.kill()


def _answers_to_ctrl_c(folder: str, rerun_seconds: float) -> None:
    """At moments all through a rerun, and in one that has every page to make."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its children
    waits = []
    for share, flags in [*((tenth / 10, []) for tenth in range(1, 10)), (2, ["--tone", "gray", "--ocr"])]:
        with subprocess.Popen(
            [*_SCAN, *flags], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as scan:
            time.sleep(share * rerun_seconds)
            began = time.perf_counter()
            scan.send_signal(signal.SIGINT)
        waits.append(time.perf_counter() - began)
    print(f"  Ctrl-C ends it within {max(waits):.2f} s")
