"""Commands under the system's signals and limits: a hang-up, few open files, and little processor time."""

import signal
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from urllib.request import urlopen

import cv2
import numpy as np
import pytest
from yarl import URL

import stream
from tests.support.processes import eventually, manifest, more_frames, posix_only
from tests.support.sheets import photo
from tests.support.trouble import with_prelude

pytestmark = [pytest.mark.slow, posix_only]

SMALL = cv2.imencode(".jpg", cv2.putText(np.full((48, 64), 200, np.uint8), "a", (9, 40), 0, 1, 0, 2))[1].tobytes()

# Each look at a frame takes so many seconds more, as on a machine that is busy.
SLOW_LOOKS = """
import sys, time
if "run" in sys.orig_argv:
    from stream.sources.picking import PagePicker

    def offer(picker, frame, offer=PagePicker.offer):
        open("looking", "w").close()
        time.sleep({})
        return offer(picker, frame)

    PagePicker.offer = offer
"""


@contextmanager
def camera(jpeg=lambda: SMALL, period=0.1):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with suppress(OSError):
                while data := jpeg():
                    head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(data)
                    self.wfile.write(head + data + b"\r\n")
                    time.sleep(period)

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_ctrl_c_with_an_mjpeg_client_is_quiet(commands):
    with camera() as address:
        run = commands.start("run", address, "--name", "door", "--preview", "0", "--workers", 1)
        stream = str(URL(run.url()).with_path("/streams/door.mjpg", keep_query=True))

        def opened():
            with suppress(OSError):
                return urlopen(stream)

        with eventually(opened) as client:
            client.read(100)
            run.send_signal(signal.SIGINT)
            assert "Task was destroyed" not in run.finish()


def test_sighup_stops_in_good_order_unless_under_nohup(commands, tmp_path):
    with camera() as address:
        run = commands.start("run", address, "--out", "out", "--workers", 1, prefix=["env", "--", "nohup"])
        more_frames(tmp_path / "out", 1)
        run.send_signal(signal.SIGHUP)
        more_frames(tmp_path / "out", 15)
        run.terminate()
        assert "SIGHUP" not in run.finish()

        heeds_it = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)}
        run = commands.start("run", address, "--out", "again", "--workers", 1, **heeds_it)
        more_frames(tmp_path / "again", 1)
        run.send_signal(signal.SIGHUP)
        assert "Stopping, since SIGHUP came" in run.finish()
        assert f"written {len(manifest(tmp_path / 'again'))}," in run.output


def many_cameras(commands, address, limit):
    tables = (f'[streams.camera{number}]\nsource = "{address}{number}"\n' for number in range(80))
    (commands.folder / "many.toml").write_text("".join(tables))
    words = "--config", "many.toml", "--out", "out", "--workers", 1, "--frames", 5, "--method", "otsu"
    return commands.start("run", *words, prefix=["sh", "-c", f'ulimit {limit} && exec "$@"', "sh"])


def test_eighty_cameras_work_with_the_usual_limit_on_open_files(commands, tmp_path):
    with camera(period=1) as address:
        many_cameras(commands, address, "-Sn 256").finish()
    assert len(list(tmp_path.glob("out/camera*/frames.jsonl"))) == 80


def test_eighty_cameras_are_refused_where_the_limit_cannot_be_raised(commands):
    with camera(period=1) as address:
        assert "80 streams need about" in many_cameras(commands, address, "-n 1024").finish(1)


@pytest.mark.parametrize(("look_seconds", "size"), [(0.9, (450, 600)), (4, (3000, 4000))])
def test_a_starved_picker_gets_each_sheet_or_says_what_it_missed(commands, tmp_path, look_seconds, size):
    sheets = [cv2.imencode(".jpg", cv2.resize(photo(number), size))[1].tobytes() for number in range(4)]
    shown = [sheets[0]]
    with camera(lambda: shown[-1]) as address:
        env = with_prelude(tmp_path, SLOW_LOOKS.format(look_seconds))
        run = commands.start("run", address, "--keep", "pages", "--out", "out", "--workers", 1, env=env)
        eventually((tmp_path / "looking").exists)
        for sheet in sheets:
            shown.append(sheet)
            time.sleep(1)
        if look_seconds < 1:
            run.terminate()
            run.finish()
            assert [bool(line.get("files")) for line in manifest(tmp_path / "out")] == [True] * 4
        else:
            eventually(lambda: "Pages may be missing" in str(manifest(tmp_path / "out")))
            run.terminate()
            assert run.wait(180) == 1


def test_sheets_that_pass_while_the_process_is_frozen_are_picked_or_have_a_failed_frame_in_their_place(
    commands, tmp_path
):
    """The connection holds the first of them, and the camera skips the others once that is full."""
    sheets = [cv2.imencode(".jpg", cv2.resize(photo(number), (900, 1200)))[1].tobytes() for number in range(5)]
    pages = [stream.binarize(stream.read_image(sheet)) for sheet in sheets]
    shown = [sheets[0]]
    with camera(lambda: shown[-1]) as address:
        run = commands.start("run", address, "--keep", "pages", "--out", "out", "--workers", 1)
        eventually(lambda: manifest(tmp_path / "out"))
        run.send_signal(signal.SIGSTOP)
        for sheet in sheets[1:]:
            shown.append(sheet)
            time.sleep(2.5)
        run.send_signal(signal.SIGCONT)

        def picked():
            files = [line["files"].get("image") for line in manifest(tmp_path / "out")]
            read = [file and stream.read_image(next(tmp_path.glob(f"out/*/{file}"))) for file in files]
            return [None if each is None else np.argmin([(each != page).sum() for page in pages]) for each in read]

        eventually(lambda: 4 in picked())
        run.terminate()
        assert run.wait(60) == 1
    assert 1 in picked()
    assert all(None in (before, after) or after - before <= 1 for before, after in pairwise(picked()))
