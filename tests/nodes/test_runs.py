"""A run's folder over time: resuming it, losing it, and rolling over to the next."""

import os
import re
import shutil
import signal

import numpy as np
import pytest

import stream
from stream.errors import InkstreamError
from stream.sources.scene import Scene
from tests.support.documents import pages_of
from tests.support.processes import Commands, eventually, manifest, posix_only, save_pages, written

PAGES = [Scene(240, 160, seed, letter=0.09).view() for seed in range(8)]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Commands(tmp_path_factory.mktemp("nodes")) as commands:
        yield commands.pipeline("--format", "multipage-tiff")


@pytest.fixture
def capture(nodes, inkstream, request):
    """Runs a capture node, whose stream has a name of this test's own."""

    def run(*words):
        return inkstream("capture", *words, "--hub", nodes.address, "--name", run.name)

    run.name = re.sub(r"\W", "", request.node.name)[-40:]
    return run


def assert_holds(out, name, pages):
    lines = manifest(out, name)
    assert [line["index"] for line in lines] == list(range(len(pages)))
    assert np.array_equal([written(out, line, name=name) for line in lines], list(map(stream.binarize, pages)))


@posix_only
@pytest.mark.slow
def test_resume_carries_on_in_the_same_folder(commands, tmp_path):
    save_pages(tmp_path / "pages", PAGES)
    first = commands.start("run", "pages", "--out", "out", "--fps", 2, "--workers", 1)
    eventually(lambda: manifest(tmp_path / "out"))
    for process in [*first.children(), first]:
        process.kill()
    first.wait()
    assert len(manifest(tmp_path / "out")) < 8
    with next(tmp_path.glob("out/*/frames.jsonl")).open("a") as torn:
        torn.write('{"version": 1, "ind')
    words = "run", "pages", "--out", "out", "--resume", "--workers", 1
    assert "format was png and is now tiff" in commands.start(*words, "--format", "tiff").finish(1)
    assert "written 8" in commands.start(*words).finish()
    assert_holds(tmp_path / "out", "", PAGES)


@pytest.mark.slow
def test_resume_says_what_differs(capture, nodes, tmp_path):
    save_pages(tmp_path / "monday/DCIM", PAGES)
    save_pages(tmp_path / "tuesday/DCIM", [PAGES[0], PAGES[7], *PAGES[2:]])
    shutil.copytree(tmp_path / "monday/DCIM", tmp_path / "grown/DCIM")
    save_pages(tmp_path / "grown/DCIM/extra", PAGES[5:6])
    assert capture("monday/DCIM", "--frames", 3)[0] == 0
    for words, difference in (
        ("tuesday/DCIM", r"frame 1 was monday.DCIM.page1.png, and is now tuesday"),
        ("grown/DCIM", "and is now grown.DCIM.extra"),
        (
            "monday/DCIM --set window=21 --rotate 90",
            "rotate was 0 and is now 90; percentile.window was auto and is now 21",
        ),
        ("monday/DCIM --method otsu", "method was percentile and is now otsu"),
    ):
        code, _, errors = capture(*words.split(), "--resume")
        assert code == 1
        assert re.search(f"Can't resume .*{difference}", errors)
    shutil.move(tmp_path / "monday/DCIM", tmp_path / "moved")
    assert "captured 8, written 8" in capture("moved", "--resume")[1]
    assert_holds(nodes.out, capture.name, PAGES)


def test_of_two_runs_with_one_name_each_resumes_its_own(capture, nodes, tmp_path):
    days = {"monday": PAGES[:4], "tuesday": PAGES[4:]}
    for day, pages in days.items():
        assert capture(save_pages(tmp_path / day, pages), "--frames", 2)[0] == 0
    for day in days:
        assert "captured 4, written 4" in capture(day, "--resume")[1]
    for folder, pages in zip(sorted(nodes.out.glob(f"{capture.name}*")), days.values(), strict=True):
        assert_holds(nodes.out, folder.name, pages)


def test_resume_tries_failed_frames_again_and_puts_them_in_their_place(capture, nodes, tmp_path, program):
    folder = save_pages(tmp_path / "pages", PAGES)
    for number in (0, 2, 3):
        (folder / f"page{number}.png").write_text("still copying")
    assert "written 3, dropped 0, failed 3" in capture("pages", "--frames", 6)[1]
    save_pages(folder, PAGES[:3])
    code, printed, _ = capture("pages", "--resume")
    assert (code, printed.partition(";")[0]) == (1, "captured 8, written 7, dropped 0, failed 1")
    save_pages(folder, PAGES)
    assert capture("pages", "--resume")[0] == 0
    assert_holds(nodes.out, capture.name, PAGES)
    assert "settings" in manifest(nodes.out, capture.name)[0]
    document = next(nodes.out.glob(f"{capture.name}*/pages.tiff"))
    assert np.array_equal(pages_of(document, program), list(map(stream.binarize, PAGES)))


def replace_manifest(folder):
    (folder / "other").write_bytes((folder / "frames.jsonl").read_bytes())
    (folder / "other").replace(folder / "frames.jsonl")


@posix_only
@pytest.mark.parametrize(
    ("name", "mishap", "message"),
    [
        ("deleted", shutil.rmtree, "folder .*deleted-.* was deleted or moved"),
        ("moved", lambda folder: folder.rename(folder.with_name("elsewhere")), "was deleted or moved"),
        ("unlisted", lambda folder: (folder / "frames.jsonl").unlink(), "frames.jsonl was deleted or moved"),
        ("replaced", replace_manifest, "frames.jsonl was replaced"),
        ("emptied", lambda folder: os.truncate(folder / "frames.jsonl", 0), "was changed by another program"),
    ],
)
@pytest.mark.parametrize("further_frames", [0, 200])
def test_results_that_are_gone_end_the_run(nodes, name, mishap, message, further_frames):
    shutil.rmtree(nodes.out / "elsewhere", ignore_errors=True)
    name = f"{further_frames}{name}"
    with pytest.raises(InkstreamError, match=message), stream.Publisher(nodes.address, name, mode="lossless") as desk:
        desk.send(PAGES[0])
        eventually(lambda: desk._runs.tally().written)
        mishap(next(nodes.out.glob(f"{name}-*")))
        for _ in range(further_frames):
            desk.send(PAGES[0])
    assert not list(nodes.out.glob(f"{name}-*/000001.png"))


@posix_only
@pytest.mark.slow
def test_a_folder_that_went_while_the_sink_was_down_is_missed_too(commands, tmp_path):
    demo = commands.start("demo", "--frames", 100_000, "--workers", 1, "--out", "out")
    eventually(lambda: len(manifest(tmp_path / "out")) > 20)
    (sink,) = demo.children("sink")
    sink.suspend()
    shutil.rmtree(tmp_path / "out")
    sink.kill()
    assert re.search("error: The folder out.demo-.* was deleted or moved", demo.finish(1))


def test_a_lossless_publisher_whose_frames_fail_says_so(nodes):
    with (
        pytest.raises(InkstreamError, match=r"2 of 2 frames failed.*no model file"),
        stream.Publisher(nodes.address, "failing", mode="lossless", method="region-svm", model="absent.json") as desk,
    ):
        desk.send(PAGES[0])
        desk.send(PAGES[1])


@pytest.mark.slow
def test_a_stream_rolls_over_and_keeps_only_its_own_newest_runs(inkstream, tmp_path):
    save_pages(tmp_path / "pages", PAGES * 4)
    out, words = tmp_path / "out", ("run", "pages", "--out", "out", "--workers", 1, "--format", "pbm")
    assert inkstream(*words, "--name", "a_b", "--frames", 4)[0] == 0  # the same prefix, but another stream
    (other,) = out.iterdir()
    shutil.copytree(other, oldest := out / "a_b-20200101T000000.000000Z")
    first, *rest = (oldest / "frames.jsonl").read_text().splitlines(keepends=True)
    (oldest / "frames.jsonl").write_text("".join([first.replace("{", '{"stream": "a b", ', 1), *rest]))
    (oldest / "notes.txt").write_text("mine")

    code, printed, _ = inkstream(*words, "--name", "a b", "--roll-frames", 5, "--keep-gb", 70_000 / 1e9)
    assert (code, printed.partition(";")[0]) == (0, "captured 32, written 32, dropped 0, failed 0")
    assert len(manifest(out, other.name)) == 4
    assert [file.name for file in oldest.iterdir()] == ["notes.txt"]
    kept = sorted(set(out.iterdir()) - {other, oldest})
    assert 40_000 < sum(file.stat().st_size for folder in kept for file in folder.iterdir()) <= 70_000
    sources = [line["source"] for folder in kept for line in manifest(out, folder.name)]
    assert sources == [os.path.join("pages", f"page{n}.png") for n in range(32 - len(sources), 32)]  # noqa: PTH118


def test_a_publisher_rolls_over_by_the_clock(nodes):
    with stream.Publisher(nodes.address, "timed", mode="lossless", roll_minutes=1e-9) as desk:
        for page in PAGES[:3]:
            desk.send(page)
    assert [len(manifest(nodes.out, folder.name)) for folder in nodes.out.glob("timed-*")] == [1, 1, 1]


@posix_only
@pytest.mark.parametrize(
    "words", ["--mode live --fps 300 --out out", "--mode live --fps 300 --preview 0", "--mode lossless --out out"]
)
@pytest.mark.slow
def test_every_frame_is_accounted_for_and_the_counts_are_what_is_on_disk(commands, tmp_path, words):
    folder = save_pages(tmp_path / "pages", [Scene().view()], "jpg")
    for number in range(1, 400):
        if number % 7:
            os.link(folder / "page0.jpg", folder / f"page{number}.jpg")
        else:
            (folder / f"page{number}.jpg").touch()
    run = commands.start("run", "pages", "--workers", 1, *words.split())
    if "--out" in words:
        eventually(lambda: len(manifest(tmp_path / "out")) > 5)
        run.children("sink")[0].send_signal(signal.SIGKILL)
    summary = re.findall(r"^captured .*?;", run.finish(1), re.MULTILINE)[-1]
    counts = {name.split()[0]: int(count) for name, count in re.findall(r"([a-z][a-z ]*) (\d+)", summary)}
    lines = manifest(tmp_path / "out")
    good = [line for line in lines if "error" not in line]
    assert counts.pop("captured") == sum(counts.values()) == 400
    assert counts.get("written", 0) == len(good)
    unlisted = {int(file.stem) for file in tmp_path.glob("out/*/*.png")} ^ {line["index"] for line in good}
    # The sink may be killed between a live frame's file and its line. That frame then counts as dropped.
    assert len(unlisted) <= (counts["dropped"] if "live" in words else 0)
    assert all(any(tmp_path.glob(f"out/*/{line['files']['image']}")) for line in good)
    assert len(lines) - len(good) <= counts["failed"] <= 57
    assert counts.get("shown", 0) + len(good) <= 343
    assert "lossless" not in words or (len(good), len(lines)) == (343, 400)
