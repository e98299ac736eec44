"""Every command, on every executor, gives the same pixels, DPI and text."""

import io
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
import tomlkit
from PIL import Image
from pypdf import PdfReader

import stream
from stereo.rig_files import opencv_text
from stream.image.files import fingerprint
from stream.image.reading import read_picture
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from stream.sources.book import OpenBook
from tests.support.clip import write_clip
from tests.support.processes import Commands, eventually, posix_only
from tests.support.sheets import photo, texts_of

pytestmark = [posix_only, pytest.mark.slow]

SETTINGS = {"method": "sauvola", "crop": True, "split": True, "scale": "auto"}
BOOK = OpenBook(1280, 960, distance=400, type_size=6)


@dataclass
class Case:
    views: list[str]
    pages: int
    settings: dict = field(default_factory=dict)


CASES = {
    "photo": Case(["photo.png"], 1),
    "spread": Case(["left.png"], 2, {"tone": "bw"}),
    "pair": Case(["left.png", "right.png"], 2, {"calibration": "rig.yml", "deblur": True, "tone": "bw"}),
    "gray": Case(["photo.png"], 1, {"tone": "gray"}),
    "colour": Case(["photo.png"], 1, {"tone": "colour"}),
    "fused": Case(["film.avi"], 1, {"fuse": True}),
}


@dataclass
class Seen:
    """One page, as a user gets it."""

    pixels: np.ndarray
    dpi: tuple | None
    text: str


@pytest.fixture(scope="module")
def hubs(tmp_path_factory, dask, program):
    """A hub with a worker of its own, and one whose workers are Dask's. Each has a sink with OCR."""
    program("tesseract")
    with Commands(tmp_path_factory.mktemp("hub")) as plain, Commands(tmp_path_factory.mktemp("dask")) as on_dask:
        for commands, words in ((plain, []), (on_dask, ["--cluster", dask.scheduler.address])):
            commands.node("hub")
            commands.node("sink", "--out", "out", "--ocr")
            commands.node("worker", *words)
        eventually(lambda: all(ask_status(Hub.at(each.address), 30).workers for each in (plain, on_dask)))
        yield {"hub": plain, "dask": on_dask}


def save_inputs(folder):
    random, sheet = np.random.default_rng(0), photo(0)
    cv2.imwrite(str(folder / "photo.png"), (sheet[..., None] * (0.8, 0.95, 1)).astype(np.uint8))
    for name, view in zip(("left.png", "right.png"), BOOK.pair(), strict=True):
        cv2.imwrite(str(folder / name), view)
    (folder / "rig.yml").write_text(opencv_text(BOOK.rig))
    shifts = (np.float32([[1, 0, x], [0, 1, y]]) for x, y in random.uniform(-0.7, 0.7, (14, 2)))
    write_clip(
        folder / "film.avi", (cv2.warpAffine(sheet, shift, sheet.shape[::-1], borderValue=70) for shift in shifts)
    )


def pages_in(folder):
    """Of a run's folder or an archive's."""
    files = sorted(folder.glob("*.png"))
    texts = "\f".join(file.read_text() for file in sorted(folder.glob("*.txt"))).split("\f")
    pictures = [read_picture(file, "colour" if Image.open(file).mode == "RGB" else "luma") for file in files]
    return [Seen(each.pixels, each.dpi, text) for each, text in zip(pictures, texts, strict=True)]


def published(address, views, settings):
    with stream.subscribe(address, "library", timeout=30) as results:
        with stream.Publisher(address, "library", mode="lossless", **settings) as publisher:
            publisher.send(*views)
        yield from (Seen(result.image, result.dpi, result.text) for result in results)


def in_pdfs(files):
    """Each page's compressed picture, size and text."""
    pages = [page for file in files for page in PdfReader(file).pages]
    texts = [text for file in files for text in texts_of(file)]
    pictures = [
        [fingerprint(each.get_object().get_data()) for each in page["/Resources"]["/XObject"].values()]
        for page in pages
    ]
    return list(zip(pictures, (list(page.mediabox) for page in pages), texts, strict=True))


def as_a_pdf_holds(pixels, tone):
    if tone == "bw":
        return pixels
    Image.fromarray(pixels[..., ::-1] if tone == "colour" else pixels).save(jpeg := io.BytesIO(), "JPEG", quality=85)
    return np.asarray(Image.open(jpeg))


@pytest.mark.parametrize("name", CASES)
def test_all_commands_and_executors_agree(inkstream, tmp_path, hubs, dask, name):
    case, is_film = CASES[name], name == "fused"
    settings = SETTINGS | case.settings
    shaping = settings | ({"flatten": True} if name == "pair" else {})
    save_inputs(tmp_path)
    Path("config.toml").write_text(tomlkit.dumps(shaping))
    source = [case.views[0], *(f"--right={right}" for right in case.views[1:]), "--config", "config.toml"]
    picking = ["--keep", "pages"] if is_film else []
    executors = {"threads": [], "hub": ["--hub", hubs["hub"].address], "dask": ["--cluster", dask.scheduler.address]}
    pages, pdfs = {}, {}

    def command(*words):
        code, _, errors = inkstream(*words)
        assert (code, "Ignoring" in errors) == (0, False), errors

    command("run", *source, *picking, "--out", "run", "--ocr", "--workers", 1)
    folders = {"run": next(Path("run").iterdir())}
    for where, nodes in hubs.items():
        command("capture", *source, *picking, "--hub", nodes.address, "--name", name)
        folders[f"capture on {where}"] = next(nodes.folder.glob(f"out/{name}-*"))
    for where, words in executors.items():
        command("scan", *source, "-o", f"{where}.pdf", *words)
        pdfs[f"scan on {where}"] = [f"{where}.pdf"]
        if not is_film:
            command("binarize", *source, "--out", where, "--ocr", *words)
            folders[f"binarize on {where}"] = Path(where)
    for way, folder in folders.items():
        pages[way], pdfs[way] = pages_in(folder), sorted(folder.glob("*.pdf"))
    if not is_film:
        views = [stream.read_image(view, colour=True) for view in case.views]
        scanned = stream.scan(*views, ocr=True, **settings)
        pages["stream.scan"] = [Seen(page.image, page.dpi, page.text) for page in scanned]
        for where, nodes in hubs.items():
            pages[f"Publisher on {where}"] = list(islice(published(nodes.address, views, shaping), case.pages))

    expected, tone = pages["run"], settings.get("tone", "bw")
    assert [len(page.text.split()) > 40 for page in expected] == [True] * case.pages
    assert [page.dpi is not None for page in expected] == [name == "pair"] * case.pages
    assert (expected[0].pixels.ndim, len(np.unique(expected[0].pixels)) > 2) == (2 + (tone == "colour"), tone != "bw")
    for way, made in pages.items():
        for page, other in zip(made, expected, strict=True):
            assert np.array_equal(page.pixels, other.pixels), way
            assert (page.dpi, page.text) == (other.dpi and pytest.approx(other.dpi, abs=0.02), other.text), way
    for way, files in pdfs.items():
        for (picture, size, text), other in zip(in_pdfs(files), in_pdfs(pdfs["run"]), strict=True):
            # Without a DPI, the like pages of one file get one size, and `run` writes a file for each.
            assert (picture, size, text) == (
                other[0],
                pytest.approx(other[1], rel=0.1 * (name == "spread")),
                other[2],
            ), way
    for page, other in zip(PdfReader("threads.pdf").pages, expected, strict=True):
        held = page.images[0].image.convert("RGB" if tone == "colour" else "L")
        assert np.array_equal(held, as_a_pdf_holds(other.pixels, tone))
    if is_film:
        command("scan", *source, "--no-fuse", "-o", "unfused.pdf")
        assert in_pdfs(["unfused.pdf"])[0][0] != in_pdfs(pdfs["run"])[0][0]
