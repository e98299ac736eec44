import struct
import subprocess
import sys
import zlib
from contextlib import closing

import cv2
import numpy as np
import pillow_heif
import pytest
from PIL import Image

import stream
from stream.image.pixels import to_gray
from stream.image.reading import read_picture
from stream.settings.groups import SourceSettings
from stream.sources.opening import open_source
from tests.support.oracles import f_measure


@pytest.fixture(scope="module")
def gray(scene):
    return np.ascontiguousarray(scene.view()[40:280, 130:530])


def pillow(mode, kind, **options):
    return lambda file, gray: Image.fromarray(gray).convert(mode).save(file, kind, **options)


def deep(bits, suffix, channels=1):
    def save(file, gray):
        levels = np.rint(gray * ((2**bits - 1) / 255)).astype(np.uint16)
        file.write_bytes(cv2.imencode(suffix, np.dstack([levels] * channels))[1])

    return save


def on_nothing(mode, kind, **options):
    return lambda file, gray: Image.fromarray(np.dstack([0 * gray, ~gray])).convert(mode).save(file, kind, **options)


def turned(kind, orientation, undo):
    exif = Image.Exif()
    exif[0x112] = orientation
    return lambda file, gray: Image.fromarray(gray).transpose(undo).save(file, kind, exif=exif, lossless=True)


def min_is_white_16(file, gray):
    Image.fromarray(~(gray.astype(np.uint16) * 257)).save(file, "TIFF")
    file.write_bytes(file.read_bytes().replace(struct.pack("<HHIH", 262, 3, 1, 1), struct.pack("<HHIH", 262, 3, 1, 0)))


EXACT = {
    **{f"{kind} {mode}": pillow(mode, kind) for kind in ("PNG", "TIFF", "BMP") for mode in ("L", "RGB", "P", "RGBA")},
    **{
        f"{bits} bits {suffix} ×{channels}": deep(bits, suffix, channels)
        for bits in (10, 12, 16)
        for suffix in (".png", ".tiff")
        for channels in (1, 3)
    },
    "PGM": pillow("L", "PPM"),
    "PPM": pillow("RGB", "PPM"),
    "PGM 16": deep(16, ".pgm"),
    "PPM 12": deep(12, ".ppm", 3),
    "GIF": pillow("L", "GIF"),
    "WebP": pillow("RGB", "WEBP", lossless=True),
    "CMYK TIFF": pillow("CMYK", "TIFF"),
    "LZW": pillow("L", "TIFF", compression="tiff_lzw"),
    "MinIsWhite": pillow("L", "TIFF", tiffinfo={262: 0}),
    "MinIsWhite 16": min_is_white_16,
    "float TIFF": lambda file, gray: Image.fromarray(gray / np.float32(255)).save(file, "TIFF"),
    "gray and alpha": on_nothing("LA", "PNG"),
    "alpha WebP": on_nothing("RGBA", "WEBP", lossless=True),
    "turned PNG": turned("PNG", 6, Image.ROTATE_90),
    "turned TIFF": turned("TIFF", 8, Image.ROTATE_270),
    "mirrored WebP": turned("WEBP", 5, Image.TRANSPOSE),
}
LOSSY = {
    "JPEG": pillow("RGB", "JPEG", quality=97),
    "progressive": pillow("L", "JPEG", quality=97, progressive=True),
    "CMYK JPEG": pillow("CMYK", "JPEG", quality=97),
    "HEIC": lambda file, gray: pillow_heif.from_pillow(Image.fromarray(gray).convert("RGB")).save(file, quality=95),
}


@pytest.mark.parametrize("form", EXACT)
def test_lossless_forms_give_the_clean_page_whatever_they_are_called(tmp_path, gray, form):
    EXACT[form](tmp_path / "página [1] 100%.jpg", gray)
    assert np.array_equal(stream.read_image(tmp_path / "página [1] 100%.jpg"), gray)


@pytest.mark.parametrize("form", LOSSY)
def test_lossy_forms_give_the_clean_result(tmp_path, gray, form):
    LOSSY[form](tmp_path / "page.png", gray)
    assert f_measure(stream.binarize(stream.read_image(tmp_path / "page.png")), stream.binarize(gray)) > 98


@pytest.mark.parametrize(("bits", "kind"), [(1, "PNG"), (1, "PPM"), (1, "TIFF"), (2, "PNG"), (4, "PNG")])
def test_few_bits(tmp_path, scene, bits, kind):
    image = Image.fromarray(scene.ink > 0) if bits == 1 else Image.fromarray(scene.ink).quantize(2)
    image.save(tmp_path / "page", kind, bits=bits, compression="group4")
    assert np.array_equal(stream.read_image(tmp_path / "page"), scene.ink)


@pytest.mark.parametrize("form", [*EXACT, *LOSSY])
def test_a_cut_off_file_is_never_passed_as_whole(tmp_path, gray, form):
    file = tmp_path / "page"
    (EXACT | LOSSY)[form](file, gray)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match="page"):
        stream.read_image(file)


def test_dpi_follows_the_turn_and_a_cameras_72_is_unknown(tmp_path, gray):
    exif = Image.Exif()
    exif[0x112] = 6
    for kind in ("JPEG", "TIFF", "PNG"):
        Image.fromarray(gray).save(tmp_path / "fax", kind, dpi=(200, 100), exif=exif)
        assert read_picture(tmp_path / "fax").dpi == (100, 200)
    Image.fromarray(gray).save(tmp_path / "photo.jpg", dpi=(72, 72))
    assert read_picture(tmp_path / "photo.jpg").dpi is None


def claims_to_be(width, height):
    chunks = b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0), b"IDAT" + zlib.compress(bytes(99)), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_huge_header_is_refused_under_a_memory_cap(tmp_path, commands):
    for name, side in (("big", 17_000), ("vast", 2_000_000)):
        (tmp_path / f"{name}.png").write_bytes(claims_to_be(side, side))
    printed = commands.start("binarize", ".", "--out", "out", prefix=["prlimit", f"--data={600 << 20}"]).finish(1)
    assert printed.count("past the limit of 260 megapixels") == 2


def test_heic_without_its_extra_says_what_to_install(tmp_path, gray):
    LOSSY["HEIC"](tmp_path / "photo.heic", gray)
    code = "import sys, stream.cli; sys.modules['pillow_heif'] = None; stream.cli.main()"
    errors = subprocess.run(
        [sys.executable, "-c", code, "binarize", "photo.heic", "--out", "out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    ).stderr
    assert errors == "error: photo.heic is HEIC, which needs inkstream's heic extra: pip install pillow-heif\n"


def test_the_exif_files_come_out_upright(data):
    upright, *others = (stream.read_image(data / f"formats/exif/Landscape_{number}.jpg") for number in range(1, 9))
    assert all(cv2.absdiff(other, upright).mean() < 4 for other in others)


@pytest.mark.slow
def test_every_sample_file_agrees_with_another_decoder(data, program):
    files = sorted(data.glob("formats/*/*"))
    assert len(files) > 20
    for file in files:
        ours = stream.read_image(file)
        if file.parent.name == "heic":
            theirs = np.array(pillow_heif.open_heif(file, bgr_mode=True))  # a view would outlive its pixels
        elif file.parent.name == "pngsuite":
            raw = subprocess.check_output(
                [program("ffmpeg"), "-v", "0", "-i", file, "-pix_fmt", "bgra", "-f", "rawvideo", "-"]
            )
            theirs = np.frombuffer(raw, np.uint8).reshape(32, 32, 4)
        elif file.stem.startswith("hopper4"):  # OpenCV reads no 4-bit gray; these are hopper.tif in 16 levels
            assert np.corrcoef(ours.ravel(), cv2.imread(str(file.with_stem("hopper")), 0).ravel())[0, 1] > 0.99
            continue
        else:
            unchanged = file.parent.name == "webp" or "16bit." in file.name
            theirs = cv2.imread(str(file), cv2.IMREAD_UNCHANGED if unchanged else cv2.IMREAD_COLOR)
        assert cv2.absdiff(ours, to_gray(theirs)).mean() < 2.5, file.name


def ffmpeg_film(program, file, *options):
    source = ["-f", "lavfi", "-i", "testsrc=size=160x120:rate=25:duration=2"]
    subprocess.run([program("ffmpeg"), "-v", "error", *source, *options, file], check=True)
    return file


def frames_of(file):
    with closing(open_source(str(file), SourceSettings())) as source:
        return list(source.frames())


def test_rotated_and_variable_rate_video(tmp_path, program):
    plain = ffmpeg_film(program, tmp_path / "plain.mp4")
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", tmp_path / "100%d é.mov"],
        check=True,
    )
    assert np.array_equal(frames_of(tmp_path / "100%d é.mov")[7].views[0], np.rot90(frames_of(plain)[7].views[0]))
    for name in ("uneven.mkv", "uneven.mp4"):
        uneven = frames_of(
            ffmpeg_film(program, tmp_path / name, "-vf", r"select=lt(n\,10)+not(mod(n\,7))", "-vsync", "vfr")
        )
        assert [frame.error for frame in uneven] == [None] * 16


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", ["-movflags", "faststart"]), ("a.avi", []), ("a.mkv", []), ("a.ts", [])]
)
def test_a_cut_off_video_gives_its_frames_and_then_an_error(tmp_path, program, name, options):
    file = ffmpeg_film(program, tmp_path / name, "-g", "1", *options)
    assert [frame.error for frame in frames_of(file)] == [None] * 50
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4 | 1])
    *whole, last = frames_of(file)
    assert 10 < len(whole) < 50
    assert "is cut off" in last.error


def test_a_video_that_changes_its_size_keeps_each_shape(tmp_path, program):
    parts = [
        ffmpeg_film(program, tmp_path / f"{size}.ts", "-s", size, "-c:v", "h264") for size in ("160x120", "96x200")
    ]
    (tmp_path / "both.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    shapes = [frame.views[0].shape[:2] for frame in frames_of(tmp_path / "both.ts")]
    assert shapes == [(120, 160)] * 50 + [(200, 96)] * 50


def test_colour_can_become_gray_in_another_way(tmp_path, gray):
    cv2.imwrite(str(tmp_path / "marked.png"), np.dstack([gray // 4, gray, gray]))
    assert np.array_equal(stream.read_image(tmp_path / "marked.png", gray="max"), gray)
    with pytest.raises(ValueError, match="Did you mean max"):
        stream.read_image(tmp_path / "marked.png", gray="maxx")


@pytest.mark.parametrize("mode", ["L", "LA", "La", "P", "PA", "RGB", "RGBA", "RGBa", "RGBX", "CMYK", "YCbCr", "HSV"])
def test_a_pillow_image_of_any_mode_is_read_upright_and_left_as_it_is(gray, mode):
    image = Image.fromarray(np.rot90(gray))
    for step in {"La": ["LA"], "PA": ["P"], "RGBa": ["RGBA"], "HSV": ["RGB"]}.get(mode, []):
        image = image.convert(step)
    image = image.convert(mode)
    image.getexif()[0x112] = 6
    assert np.array_equal(stream.binarize(image), stream.binarize(gray))
    assert (image.mode, image.size, image.getexif()[0x112]) == (mode, gray.shape, 6)


@pytest.mark.parametrize("name", ["cmyk.jpg", "palette.png", "highlight.png"])
def test_a_pillow_image_gives_what_its_file_gives(data, name):
    with Image.open(file := data / "faults" / name) as image:
        assert np.array_equal(stream.binarize(image, gray="red"), stream.binarize(stream.read_image(file, gray="red")))
        assert np.array_equal(stream.binarize(image), stream.binarize(stream.read_image(file, colour=True)))


@pytest.mark.parametrize("form", ["PNG RGB", "turned TIFF", "gray and alpha", "12 bits .png ×3", "PGM 16"])
def test_bytes_and_open_files_are_read_and_colour_is_kept(tmp_path, gray, form):
    EXACT[form](file := tmp_path / "page", gray)
    with file.open("rb") as opened:
        assert all(np.array_equal(stream.read_image(each), gray) for each in (opened, bytearray(file.read_bytes())))
    assert np.array_equal(stream.read_image(file, colour=True), np.dstack([gray] * 3))
    colour = np.dstack([gray, gray // 2, ~gray])
    assert np.array_equal(stream.read_image(cv2.imencode(".png", colour)[1].tobytes(), colour=True), colour)
    with file.open() as text, pytest.raises(ValueError, match="opened with 'rb'"):
        stream.read_image(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["PNG L", "BMP L", "TIFF L", "LZW", "turned TIFF"])
def test_pillows_own_limit_is_no_limit_of_ours(tmp_path, gray, form, monkeypatch):
    EXACT[form](tmp_path / "page", gray)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert np.array_equal(stream.read_image(tmp_path / "page"), gray)
