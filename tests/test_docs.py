"""The docs' own examples, found by reading the docs and run as they stand.

Generated files stand in for the files that they name, and servers on loopback for every camera, hub and cluster.
"""

import json
import re
import shlex
import shutil
import signal
import threading
import tomllib
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cache
from io import StringIO
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pytest
from PIL import Image

import stream
from stream.cli import COMMANDS, main
from tests.support import sheets
from tests.support.camera import over_a_desk
from tests.support.clip import write_clip
from tests.support.processes import Commands, eventually, manifest, posix_only
from tests.support.releases import ScanningPage, samples_of
from tests.support.rig import board_pairs
from tools.processes import mjpeg_camera
from tools.project import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
SETTINGS = tomllib.loads((ROOT / "config.toml").read_text("utf-8"))
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
OUTPUT_FLAGS = "--out", "-o", "--report", "--print-board", "--deliver"
NODES = "hub", "worker", "sink"
NO_FLAGS_OF_OURS = {"--psm", "--roll"}  # Tesseract's; and the start of two flags' names


# Finding the examples


class Example(NamedTuple):
    page: str
    line: str

    def __str__(self):
        return f"{self.page}: {self.line}"


def blocks_in(page, *languages):
    return [code for language, code in BLOCK.findall(page.read_text("utf-8")) if language in languages]


def spans_in(page, tables_only=False):
    """All that stands in backticks, outside the code blocks."""
    prose = BLOCK.sub("", page.read_text("utf-8"))
    if tables_only:
        prose = "\n".join(line for line in prose.splitlines() if line.startswith("|"))
    return [span.replace(r"\|", "|") for span in re.findall(r"`([^`]+)`", prose)]


def commands_in(lines):
    """Our part of each line, without its comment and without the programs around it in a pipe."""
    parts = (part.strip() for line in lines for part in line.partition(" #")[0].split("|"))
    return [part for part in parts if part.startswith("inkstream ")]


def shell_lines_in(page):
    return [line for code in blocks_in(page, "", "sh") for line in code.replace("\\\n", " ").splitlines()]


def examples():
    """Each command line of a code block or a table, once. A command's name alone is no example."""
    found = {}
    for page in PAGES:
        if page.name == "hosts.md":  # its steps build on each other, and have a test of their own
            continue
        in_tables = [line for line in commands_in(spans_in(page, tables_only=True)) if len(line.split()) > 2]
        for line in commands_in(shell_lines_in(page)) + in_tables:
            found.setdefault(line, Example(page.name, line))
    return list(found.values())


def test_the_examples_are_found():
    lines = {example.line for example in examples()}
    assert {"inkstream run 0 --preview", "inkstream run - --out pages", "inkstream finish book"} <= lines
    assert len(lines) > 50
    assert {page.name for page in PAGES if blocks_in(page, "python")} >= {"README.md", "library.md"}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    def leads_somewhere(path, _, anchor):
        target = page.parent / path if path else page
        if not (anchor and target.exists()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
        return anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text("utf-8"))
    assert [link for link in links if not leads_somewhere(*link.partition("#"))] == []


# Flags


@cache
def flags_of(command):
    """Its flags as --help-all lists them, and the --no- form of each setting that is a switch."""
    with redirect_stdout(StringIO()) as printed:
        assert main([command, "--help-all"]) == 0
    rows = re.findall(r"^ +(-.*?)(?:  |$)", printed.getvalue(), re.MULTILINE)
    switches = [row for row in rows if FLAG.fullmatch(row) and row[2:].replace("-", "_") in SETTINGS]
    return {flag for row in rows for flag in FLAG.findall(row)} | {f"--no-{switch[2:]}" for switch in switches}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_flag_that_is_mentioned_exists(page):
    tools = "".join(file.read_text("utf-8") for file in ROOT.glob("tools/**/*.py"))
    known = {"--version", *re.findall(r'add(?:_argument)?\(\s*"(--[\w-]+)"', tools)}.union(*map(flags_of, COMMANDS))
    spans = [span for span in spans_in(page) if span.startswith(("-", *COMMANDS)) or span[0].isdigit()]
    assert {flag for span in spans for flag in FLAG.findall(span)} - known - NO_FLAGS_OF_OURS == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_has_the_flags_that_it_is_shown_with(page):
    lines = [line.split()[1:] for line in commands_in(spans_in(page) + shell_lines_in(page))]
    shown = [(command, " ".join(words)) for command, *words in lines if not command.startswith("-")]
    assert [(command, words) for command, words in shown if set(FLAG.findall(words)) - flags_of(command)] == []


# What stands in for the files, cameras and hubs


@cache
def picture(name):
    """A photo of a sheet, or for `left` and `right` the views of an open book that rig.yml is the calibration for."""
    if name.startswith(("left", "right")):
        views = np.hsplit(stream.read_image(samples_of(2) / "book/spread.png"), 2)
        return views[name.startswith("right")]
    photo = stream.read_image(samples_of(2) / "photos/1-sheet.jpg")
    return stream.binarize(photo, "sauvola") if "_gt" in name else photo


@cache
def boards():
    poses = list(board_pairs(10))
    return poses[:4] + poses[8:]  # the others lie too near these to count as new poses


def provide(name):
    """Make the input that an example names, if its name tells what it is."""
    path = Path(name.replace("*", "0"))
    stored = {"rig.yml": samples_of(2) / "book-rig.yml", "camera.toml": ROOT / "config.toml"}.get(
        name, samples_of(3) / name
    )
    if path.suffix in (".yml", ".toml", ".json"):
        shutil.copy(stored, path)
    elif path.parts[:1] == ("keys",):
        shutil.copytree(samples_of(3) / "keys", "keys", dirs_exist_ok=True)
    elif path.suffix in (".jpg", ".png"):
        cv2.imwrite(str(path), picture(name))
    elif path.suffix in (".tif", ".tiff", ".pdf"):
        page = Image.fromarray(picture(name))
        page.save(path, save_all=True, append_images=[page])
    elif path.suffix in (".mp4", ".avi", ".mkv"):
        write_clip("clip.avi", [picture(name)] * 3)
        Path("clip.avi").rename(path)


def provide_source(name, command):
    """Make what a command takes as its SOURCE."""
    if command == "calibrate":
        for number, pair in enumerate(boards()):
            cv2.imwrite(name.replace("*", str(number)), pair[name.startswith("right")])
    elif command == "finish":
        shutil.copytree(samples_of(3) / "runs/ocr", name)
    elif command in ("train", "tune", "evaluate"):
        Path(name).mkdir()
        for number in range(5):
            provide(f"{name}/{number}.png")
            provide(f"{name}/{number}_gt.png")
    elif Path(name).suffix:
        provide(name)
    elif command not in ("keygen", "completion"):
        Path(name).mkdir()
        provide(f"{name}/0.jpg")


@contextmanager
def camera_for(side, command, commands):
    """The URL of a camera that shows the book; or for `calibrate`, each pose of a board until it is taken."""
    views = [pair[side == "right"] for pair in boards()] if command == "calibrate" else [picture(side)]
    jpegs = [cv2.imencode(".jpg", view)[1].tobytes() for view in views]

    def jpeg(_):
        poses = sum(each.output.count("Took pose") for each in commands.started)
        return jpegs[poses % len(jpegs)]

    with mjpeg_camera(jpeg) as url:
        yield f"{url}/15"


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """The address of a hub with a worker and a sink."""
    with Commands(tmp_path_factory.mktemp("hub")) as nodes:
        yield nodes.pipeline().address


@pytest.fixture
def words(request, example, commands, inkstream):
    """The example's words, with its inputs made and each of its cameras and addresses replaced by one on loopback."""
    _, command, *given = shlex.split(example.line)

    def stand_in(before, word):
        is_source = before in (command, "--right") and not word.startswith("-")
        if before == "--cluster":
            return [request.getfixturevalue("dask").scheduler.address]
        if before in ("--hub", "--bind"):
            return [commands.address if command in NODES else request.getfixturevalue("hub")]
        if before in ("--preview", "--metrics") and not word.startswith("-"):
            return ["127.0.0.1:0"]
        if is_source and (word.isdigit() or "://" in word or word.startswith("/dev/")):
            return [cameras.enter_context(camera_for("right" if before == "--right" else "left", command, commands))]
        if is_source:
            provide_source(word, command)
        elif before not in (*OUTPUT_FLAGS, ">"):
            provide(word.rpartition("=")[2])
        is_expanded_by_the_shell = "*" in word and f" {word}" in example.line
        return sorted(map(str, Path().glob(word))) if is_expanded_by_the_shell else [word]

    if command in (*NODES, "capture", "status") and not {"--hub", "--bind"} & set(given):
        given += ["--bind" if command == "hub" else "--hub", "the default"]
    with ExitStack() as cameras:
        replaced = [each for pair in pairwise([command, *given]) for each in stand_in(*pair)]
        assert all("://127.0.0.1:" in word for word in replaced if "://" in word)
        yield [command, *replaced]


# Command lines


def run_node(words, commands, inkstream):
    """Start a hub, a worker or a sink, see that it takes its place, and stop it."""
    role = words[0]
    has_keys = "--keys" in words
    if role != "hub":
        commands.node("hub", *["--keys", "keys"] * has_keys)
    node = commands.start(*words)

    def has_joined():
        assert node.poll() is None, node.output
        keys = ["--keys", "keys/client.key_secret"] * has_keys
        code, printed, _ = inkstream("status", "--json", "--hub", commands.address, *keys)
        return code == 0 and (role == "hub" or json.loads(printed)[f"{role}s"])

    eventually(has_joined)
    node.send_signal(signal.SIGINT)
    node.finish()


def run_in_the_browser(words, commands):
    """Start a scan, see that it has a page, and finish it."""
    site = ScanningPage(commands.start(*words), "Scanning page")
    if words[1].startswith("-"):
        site.upload("phone.jpg", cv2.imencode(".jpg", picture("phone.jpg"))[1].tobytes())
    site.pages(takes=1)
    assert site.finish()[1].startswith(b"%PDF")


def run_with_pipes(words, commands):
    """Run a command that reads standard input or writes standard output, with a file in the place of each."""
    files = {sign: words[words.index(sign) + 1] for sign in "<>" if sign in words}
    words = [word for word in words if word not in (*files, *files.values())]
    Path("frames.mjpg").write_bytes(cv2.imencode(".jpg", picture("frame.jpg"))[1].tobytes() * 5)
    with Path(files.get("<", "frames.mjpg")).open("rb") as source:
        commands.start(*words, stdin=source).finish()


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("example", examples(), ids=str)
def test_a_command_line(words, commands, inkstream, program):
    program("tesseract")
    command = words[0]
    has_camera = any(word.startswith("http://") for word in words)
    if command in ("run", "capture", "demo") and (has_camera or "--out" not in words or "--watch" in words):
        words += ["--frames", "1" if {"--flatten", "--keep", "--watch"} & set(words) else "3"]  # these would never end
    if command == "run" and not has_camera and "--out" not in words:
        words += ["--fps", "10"]  # or a slide show would wait for a viewer

    if command in NODES:
        run_node(words, commands, inkstream)
    elif command == "scan" and (has_camera or "--preview" in words):
        run_in_the_browser(words, commands)
    elif command == "calibrate" and has_camera:
        commands.start(*words, "--pairs", 5).finish()
    elif "-" in words:
        run_with_pipes(words, commands)
    else:
        code, _, errors = inkstream(*words)
        if code and re.search("Tesseract has no language|--ocr-models", errors):
            return  # a command looks for those only once it has parsed and checked all its settings
        assert code == 0, errors
        assert has_camera or "Ignoring" not in errors
    if command not in NODES:
        written = [path for flag, path in pairwise(words) if flag in OUTPUT_FLAGS and path != "-"]
        assert [path for path in written if not Path(path).exists()] == []


@pytest.mark.slow
@posix_only
def test_the_mail_room_step_by_step(commands, tmp_path, program):
    program("tesseract")
    line = commands_in(shell_lines_in(ROOT / "docs/mailroom.md"))[0]
    with over_a_desk(sheets.SIZE) as camera:
        run = commands.start(*[camera.url if word == "0" else word for word in line.split()[1:]], "127.0.0.1:0")
        run.url()
        blank = sheets.on_a_desk(np.full((1188, 840), 225, np.uint8))
        for number, view in enumerate([sheets.photo(0), sheets.photo(1), blank, sheets.photo(2)]):
            camera.show(view)
            eventually(lambda: len(manifest(tmp_path / "pages")) > number)  # noqa: B023
        eventually(lambda: any(tmp_path.glob("consume/*.pdf")))
        run.send_signal(signal.SIGINT)
        run.finish()
    assert list(map(sheets.words_of, sorted(tmp_path.glob("consume/*.pdf")))) == [["Apple", "Banana"], ["Cherry"]]


@pytest.mark.slow
@posix_only
def test_several_hosts_step_by_step(commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    provide_source("photos", "capture")
    lines = commands_in(shell_lines_in(ROOT / "docs/hosts.md"))
    *steps, status, capture = (re.sub(r"tcp://\S+", commands.address, line).split()[1:] for line in lines)
    for words in steps:
        started = commands.start(*words)
        if words[0] == "keygen":
            started.finish()
    commands.start(*capture).finish()
    commands.start(*status).finish()
    assert len(list(tmp_path.glob("out/photos-*/*.png"))) == 1


# Python


class Enough(Exception):
    """Ends an example that would print results for ever."""


@contextmanager
def live_stream(hub):
    stop = threading.Event()

    def publish():
        with stream.Publisher(hub, "desk") as desk:
            while not stop.wait(0.1):
                desk.send(picture("desk"))

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_in(page, "python")], ids=lambda page: page.name)
def test_the_python_examples(page, hub, program, tmp_path, monkeypatch):
    """A page's blocks run in their order, and later ones may use the names of earlier ones."""
    program("tesseract")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example", "camera": [picture("camera")] * 3}

    def print_once(*_):
        raise Enough

    for number, code in enumerate(blocks_in(page, "python"), 1):
        for name in re.findall(r'read_\w+\("([^"]+)"', code) + re.findall(r'"(\S+\.yml)"', code):
            provide(name)
        with ExitStack() as stack:
            names["print"] = print
            if "subscribe(" in code:
                stack.enter_context(live_stream(hub))
                stack.enter_context(suppress(Enough))
                names["print"] = print_once
            exec(compile(re.sub(r"tcp://[\w.]+:\d+", hub, code), f"{page.name}, block {number}", "exec"), names)
