"""Odd headers, logins, certificates, endless parts, lasting damage and secret addresses, against real servers."""

import os
import re
import subprocess
import sys

import psutil
import pytest

from stream.settings.groups import SourceSettings
from stream.sources.cameras.network import NetworkCamera
from tests.support.h264_server import EPOCH, FPS
from tests.support.processes import eventually, manifest, more_frames, posix_only
from tools.processes import free_port

pytestmark = pytest.mark.slow

QUICK = "--out", "out", "--workers", 1, "--method", "otsu"
VIDEO = "-f lavfi -i testsrc=size=320x240:rate=25 -c:v libx264 -pix_fmt yuv420p -g 10 -tune zerolatency".split()
FILMS = {
    "film.mp4": "-qp 0 -vf noise=alls=40:allf=t",  # large, with its index at the end, so that FFmpeg must seek
    "film.m3u8": "-hls_time 1",
    "ranges.m3u8": "-hls_time 1 -hls_flags single_file",
    "encrypted.m3u8": "-hls_time 1 -hls_enc 1 -hls_enc_key 0123456789abcdef",
}


@pytest.fixture
def camera(serve, tmp_path, monkeypatch):
    """The port of an HTTP camera, which also serves this test's folder."""
    monkeypatch.setenv("CAMERA_FILES", str(tmp_path))
    serve("http", port := free_port())
    return port


@pytest.fixture
def certify(program, tmp_path):
    """Makes authority.pem. The function has it sign camera.pem, with its key, for that address and so many days."""

    def openssl(words):
        subprocess.run([program("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True)

    def sign(address="127.0.0.1", days=1):
        (tmp_path / "names").write_text(f"subjectAltName=IP:{address}\nauthorityKeyIdentifier=keyid")
        openssl("req -newkey rsa:2048 -nodes -subj /CN=camera -keyout camera.key -out request")
        openssl(
            f"x509 -req -in request -CA authority.pem -CAkey authority.key -days {days} -extfile names -out own.pem"
        )
        (tmp_path / "camera.pem").write_text((tmp_path / "camera.key").read_text() + (tmp_path / "own.pem").read_text())
        return tmp_path / "camera.pem"

    openssl(
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=authority -addext keyUsage=keyCertSign"
        " -keyout authority.key -out authority.pem"
    )
    return sign


@pytest.fixture
def secured(serve, ffmpeg, request):
    """Serves a film of that name, or a stream of that scheme, behind TLS. Returns its address."""

    def start(kind, *tls):
        port, plain = free_port(), free_port()
        if kind == "rtsps":
            serve("rtsp", plain)
        elif kind == "rtmps":
            sender = ffmpeg("-re", *VIDEO, "-f", "flv", "-listen", "1", f"rtmp://127.0.0.1:{plain}/live/video")
            eventually(psutil.Process(sender.pid).net_connections)
        else:
            plain = request.getfixturevalue("camera")
        serve("tls", port, plain, *tls)
        if kind in FILMS:
            assert ffmpeg(*VIDEO, "-t", "2", *FILMS[kind].split(), kind).wait() == 0
            return f"https://127.0.0.1:{port}/files/{kind}"
        return f"{kind}://me:hunter2@127.0.0.1:{port}/{'live/video' if kind == 'rtmps' else 'video'}"

    return start


def gives_frames(commands, url, *words, **options):
    is_film = "/files/" in url
    printed = commands.start("run", url, *QUICK, *(() if is_film else ("--frames", 5)), *words, **options).finish()
    assert re.search("written 50,.* failed 0" if is_film else "written [1-9].* failed 0", printed)
    return printed


def everything_told(printed, out):
    return printed + str(list(out.iterdir())) + "".join(file.read_text() for file in out.glob("*/*.json*"))


@pytest.mark.parametrize("path", ["dated", "basic-first", "one-line", "sha256", "moved"])
def test_a_camera_with_its_own_kind_of_http_opens(commands, camera, path):
    gives_frames(commands, f"http://me:hunter2@127.0.0.1:{camera}/{path}")


def test_digest_with_sha256_over_rtsp_works_or_names_what_it_needs(commands, serve):
    serve("h264", port := free_port())
    url = f"rtsp://me:hunter2@127.0.0.1:{port}/sha256"
    if sys.version_info >= (3, 12):
        gives_frames(commands, url)
    else:
        assert "needs Python 3.12" in commands.start("run", url, *QUICK).finish(1)


def test_rtcp_stamps_each_h264_picture_with_its_own_time(serve):
    serve("h264", port := free_port())
    feed = NetworkCamera(f"rtsp://127.0.0.1:{port}/", SourceSettings()).open()
    for _ in range(20):
        assert feed.grab()
    feed.release()
    assert feed.stamp.epoch + feed.stamp.seconds - EPOCH == pytest.approx(19 / FPS, abs=0.005)


def test_a_camera_with_only_static_rsa_opens(commands, secured, certify):
    gives_frames(commands, secured("https", certify(), "AES128-GCM-SHA256"), "--certificate", "own.pem")


@pytest.mark.parametrize("kind", ["film.mp4", "film.m3u8", "rtsps", "rtmps"])
def test_a_certificate_from_one_of_the_systems_authorities_is_accepted(commands, secured, certify, tmp_path, kind):
    url = secured(kind, certify())
    gives_frames(commands, url, env=os.environ | {"SSL_CERT_FILE": str(tmp_path / "authority.pem")})


@pytest.mark.parametrize("kind", [*FILMS, "rtsps", "rtmps"])
def test_an_expired_certificate_is_named_and_can_be_pinned(commands, secured, certify, kind):
    url = secured(kind, certify(days=0))
    refusal = commands.start("run", url, *QUICK, "--certificate", "authority.pem").finish(1)
    assert (refusal.count("\n"), "The certificate of camera" in refusal) == (1, True)
    gives_frames(commands, url, "--certificate", re.search(r"--certificate (sha256:\w+)", refusal)[1])


def test_a_segment_with_an_untrusted_certificate_is_named_as_the_cause(commands, secured, certify, camera, tmp_path):
    folder = secured("film.m3u8", certify()).removesuffix("film.m3u8")
    (tmp_path / "away.m3u8").write_text((tmp_path / "film.m3u8").read_text().replace("film", f"{folder}film"))
    refusal = commands.start("run", f"http://127.0.0.1:{camera}/files/away.m3u8", *QUICK).finish(1)
    assert (refusal.count("\n"), "The certificate of camera" in refusal) == (1, True)


def test_large_parts_without_a_length_are_read_in_linear_time(commands, camera):
    run = commands.start("run", f"http://me:hunter2@127.0.0.1:{camera}/large", *QUICK, "--frames", 20)
    assert run.wait(30) == 0


@posix_only
def test_a_part_without_an_end_is_named_and_costs_the_next_camera_nothing(commands, camera, tmp_path):
    (tmp_path / "both.toml").write_text(
        "".join(
            f'[streams.{name}]\nsource = "http://me:hunter2@127.0.0.1:{camera}/{name}"\n'
            for name in ("good", "endless")
        )
    )
    run = commands.start("run", "--config", "both.toml", *QUICK)
    eventually(lambda: "no end within 64 MB" in run.output, 30)
    eventually(lambda: len(manifest(tmp_path / "out", "good")) > 100)
    run.terminate()
    run.finish()
    lines = manifest(tmp_path / "out", "good")
    assert sum(bool(line.get("files")) for line in lines) > 0.7 * lines[-1]["index"]


@posix_only
def test_a_live_camera_that_sends_only_damage_is_named_and_counted(commands, camera, tmp_path):
    run = commands.start("run", f"http://me:hunter2@127.0.0.1:{camera}/rotting", *QUICK)
    eventually(lambda: "only damaged pictures" in run.output, 30)
    run.terminate()
    run.wait(30)
    assert int(re.findall(r"dropped (\d+), failed 1", run.output)[-1]) > 20
    assert "only damaged pictures" in manifest(tmp_path / "out")[-1]["error"]


@pytest.mark.parametrize("path", ["k3yk3y/video", "files/k3yk3y.mp4"])
def test_a_key_in_the_path_is_told_nowhere(commands, camera, ffmpeg, tmp_path, path):
    assert ffmpeg(*VIDEO, "-t", "2", "k3yk3y.mp4").wait() == 0
    printed = gives_frames(commands, f"http://me:hunter2@127.0.0.1:{camera}/{path}", "-v")
    assert "k3yk3y" not in everything_told(printed, tmp_path / "out")


@posix_only
@pytest.mark.parametrize("spec", ["env:DOOR", "file:door.txt"])
def test_an_address_that_is_kept_elsewhere_is_in_no_command_line(commands, camera, tmp_path, spec):
    url = f"http://me:hunter2@127.0.0.1:{camera}/video"
    (tmp_path / "door.txt").write_text(url + "\n")
    run = commands.start("run", spec, *QUICK, env=os.environ | {"DOOR": url})
    run.says("Opened camera")
    more_frames(tmp_path / "out", 3)
    lines = [process.cmdline() for process in (psutil.Process(run.pid), *run.children())]
    run.terminate()
    assert "hunter2" not in str(lines) + everything_told(run.finish(), tmp_path / "out")


@pytest.mark.parametrize("spec", ["env:NOT_SET", "file:wrong.txt", "file:absent.txt", "env:rtsp://me:hunter2@door/"])
def test_a_holder_without_an_address_gets_one_line(inkstream, tmp_path, spec):
    (tmp_path / "wrong.txt").write_text("hunter2")
    code, _, errors = inkstream("run", spec, *QUICK)
    assert (bool(code), errors.count("\n"), "hunter2" in errors) == (True, 1, False)
