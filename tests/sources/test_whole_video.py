"""Video that is cut off, video in HDR, and video out with an odd size."""

import io
import subprocess
from contextlib import closing

import av
import cv2
import numpy as np
import pytest

from stream.settings.groups import SourceSettings
from stream.sources.opening import open_source
from tests.support.processes import posix_only
from tools.processes import INKSTREAM

STREAMS = {
    "y4m": "-f yuv4mpegpipe",
    "mkv": "-f matroska -c:v ffv1",
    "mkv with sound": "-f lavfi -i sine=d=0.6 -f matroska -c:v mjpeg -c:a pcm_s16le",
    "ts": "-f mpegts -g 1",
    "mp4": "-f mp4 -g 1 -movflags frag_keyframe+empty_moov",
}


def film(program, options):
    """Ten frames, as ffmpeg writes them to a pipe."""
    words = f"-v error -f lavfi -i testsrc2=s=160x120:d=0.4 {options} -"
    return subprocess.check_output([program("ffmpeg"), *words.split()])


def cut_inside_frame(data, number):
    with av.open(io.BytesIO(data)) as container:
        packet = list(container.demux(video=0))[number]
        return data[: packet.pos + packet.size // 2 | 1]


def frames_of(file):
    with closing(open_source(str(file), SourceSettings())) as source:
        return [frame for frame in source.frames() if frame]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "source"), [("y4m", "-"), ("mkv", "-"), ("y4m", "cut.y4m"), ("mkv", "cut.mkv")])
def test_a_cut_stream_keeps_its_whole_frames_and_fails(tmp_path, program, kind, source):
    (tmp_path / f"cut.{kind}").write_bytes(cut := cut_inside_frame(film(program, STREAMS[kind]), 7))
    words = [*INKSTREAM, "run", source, "--out", "out", "--workers", "1"]
    done = subprocess.run(words, input=cut, cwd=tmp_path, capture_output=True, timeout=200)
    assert (done.returncode, done.stderr.count(b"is cut off after 7 frames")) == (1, 1), done.stderr
    assert len(list(tmp_path.glob("out/**/0*.png"))) == 7


@posix_only
@pytest.mark.parametrize("kind", STREAMS)
def test_only_a_cut_stream_counts_as_cut(tmp_path, program, kind):
    whole = film(program, STREAMS[kind])
    subprocess.run(["mkfifo", tmp_path / "pipe"], check=True)
    for data in (whole, cut_inside_frame(whole, 7)):
        (tmp_path / "film").write_bytes(data)
        with subprocess.Popen(["cp", "film", "pipe"], cwd=tmp_path):
            piped = frames_of(tmp_path / "pipe")
        for frames in (piped, frames_of(tmp_path / "film")):
            if data is whole:
                assert [frame.error for frame in frames] == [None] * 10
            else:
                assert not any(frame.error for frame in frames[:7])
                assert "is cut off" in frames[-1].error


def as_hdr(program, folder, transfer, white_nits):
    sdr = "setparams=color_trc=bt709:color_primaries=bt709:colorspace=gbr:range=pc"
    hdr = f"zscale=t={transfer}:p=bt2020:m=bt2020nc:r=tv:npl={white_nits},format=yuv444p10le"
    tags = f"-color_trc {transfer} -color_primaries bt2020 -colorspace bt2020nc"
    words = f"-v error -i sdr.png -vf format=gbrp,{sdr},{hdr} {tags} -c:v ffv1 hdr.mkv"
    subprocess.run([program("ffmpeg"), *words.split()], cwd=folder, check=True)
    return folder / "hdr.mkv"


@pytest.mark.parametrize("transfer", ["arib-std-b67", "smpte2084"])
def test_hdr_has_the_colours_of_sdr(tmp_path, program, transfer):
    colours = np.uint8([[(50, 50, 170), (60, 130, 50), (160, 70, 50), (205, 210, 210), (40, 40, 40)]])
    cv2.imwrite(str(tmp_path / "sdr.png"), sdr := colours.repeat(32, 0).repeat(32, 1))
    (frame,) = frames_of(as_hdr(program, tmp_path, transfer, 203))
    assert cv2.absdiff(frame.views[0], sdr).mean() < 2


def test_faint_print_on_paper_that_is_brighter_than_white_stays(tmp_path, program):
    page = np.full((64, 64), 250, np.uint8)
    page[20:30] = 200
    cv2.imwrite(str(tmp_path / "sdr.png"), page)
    (frame,) = frames_of(as_hdr(program, tmp_path, "smpte2084", 600))
    assert cv2.absdiff(frame.views[0][..., 1], page).max() < 10


@pytest.mark.slow
def test_the_hdr_samples_give_the_page_of_the_sdr_one(inkstream, tmp_path, data):
    pages = []
    for name in ("sdr", "hdr", "pq"):
        file = data / f"faults/files/{name}_film.mp4"
        assert inkstream("run", file, "--tone", "colour", "--frames", 1, "--workers", 1, "--out", name)[0] == 0
        pages.append(cv2.imread(str(next(tmp_path.glob(f"{name}/**/000000.*")))))
    assert max(cv2.absdiff(page, pages[0]).mean() for page in pages) < 6  # the light on the desk is uncertain


@pytest.mark.slow
def test_a_page_with_odd_sides_passes_libx264(tmp_path, program):
    cv2.imwrite(str(tmp_path / "page.png"), np.full((121, 161), 200, np.uint8))
    done = subprocess.run([*INKSTREAM, "run", "page.png", "--out", "-"], cwd=tmp_path, capture_output=True, check=True)
    words = "-v error -i - -pix_fmt yuv420p -c:v libx264 clean.mp4"
    subprocess.run([program("ffmpeg"), *words.split()], input=done.stdout, cwd=tmp_path, check=True)
    (frame,) = frames_of(tmp_path / "clean.mp4")
    assert (frame.views[0].shape[:2], frame.views[0].min() > 250, b"fitted" in done.stderr) == ((122, 162), True, False)


def test_a_damaged_frame_of_mjpeg_fails_alone(tmp_path, data):
    names = "good.jpg", "jpeg_zero_half.jpg", "jpeg_zeroed_block.jpg", "good.jpg"
    (tmp_path / "a.mjpeg").write_bytes(b"".join((data / "faults/files" / name).read_bytes() for name in names))
    assert [bool(frame.error) for frame in frames_of(tmp_path / "a.mjpeg")] == [False, True, True, False]
