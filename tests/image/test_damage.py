"""A damaged picture fails by its name, and a whole one with a harmless slip is read."""

import io

import numpy as np
import pillow_heif
import pytest
from PIL import Image

import stream
from stream.sources.decoder import Damaged, JpegDecoder


@pytest.fixture(scope="module")
def gray(scene):
    return scene.view()


def saved(gray, kind, **options):
    file = io.BytesIO()
    if kind == "HEIF":
        pillow_heif.from_pillow(Image.fromarray(gray)).save(file)
    else:
        image = Image.fromarray(gray)
        image.convert(options.pop("mode", "L"), dither=Image.Dither.NONE).save(file, kind, **options)
    return file.getvalue()


def holed(data, count=4096):
    return data[: len(data) // 2] + bytes(count) + data[len(data) // 2 + count :]


def half_copied(data, end=b""):
    return data[: len(data) // 2].ljust(len(data) - len(end), b"\0") + end


JPEGS = {
    "plain": {},
    "colour": {"mode": "RGB"},
    "CMYK": {"mode": "CMYK"},
    "optimized": {"optimize": True},
    "progressive": {"progressive": True},
    "restarts": {"restart_marker_rows": 1},
}
SLIPS = {
    "stray bytes between tables": lambda jpeg: jpeg.replace(b"\xff\xdb", b"stray\xff\xdb", 1),
    "stray bytes at the end": lambda jpeg: jpeg[:-2] + bytes(range(1, 99)) + jpeg[-2:],
    "zeros before the end": lambda jpeg: jpeg[:-2] + bytes(5000) + jpeg[-2:],
    "zeros after the end": lambda jpeg: jpeg + bytes(5000),
    "a trailer": lambda jpeg: jpeg + jpeg[:3000],
    "an unknown JFIF": lambda jpeg: jpeg.replace(b"JFIF\0\x01", b"JFIF\0\x07"),
    "an unknown Adobe": lambda jpeg: b"\xff\xd8\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\x07" + jpeg[20:],
    "a bad profile": lambda jpeg: jpeg[:20] + b"\xff\xe2\0\x14ICC_PROFILE\0\x05\x02junk" + jpeg[20:],
    "a scan of no coefficients": lambda jpeg: jpeg.replace(b"\x03\x11\0\x3f\0", b"\x03\x11\0\0\0", 1),
    "no Huffman tables": lambda jpeg: jpeg[: jpeg.index(b"\xff\xc4")] + jpeg[jpeg.index(b"\xff\xda") :],
}


def assert_each_fails(inkstream, tmp_path, files):
    (tmp_path / "in").mkdir()
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    code, _, errors = inkstream("binarize", "in", "--out", "out")
    assert (code, [name for name in files if name not in errors]) == (1, [])
    assert not list(tmp_path.glob("out/*.png"))


@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_that_is_damaged_in_the_middle_fails(inkstream, tmp_path, gray, kind):
    jpeg = saved(gray, "JPEG", **JPEGS[kind])
    files = {"hole.jpg": holed(jpeg), "half.jpg": half_copied(jpeg, b"\xff\xd9"), "open.jpg": half_copied(jpeg)}
    assert_each_fails(inkstream, tmp_path, files)
    for data in files.values():
        with pytest.raises(ValueError, match="damaged"):
            stream.read_image(data, gray="max")


@pytest.mark.parametrize("slip", SLIPS)
def test_a_harmless_slip_passes_and_hides_no_damage(gray, slip):
    jpeg = saved(gray, "JPEG", mode="RGB")
    assert SLIPS[slip](jpeg) != jpeg
    assert np.array_equal(stream.read_image(SLIPS[slip](jpeg)), stream.read_image(jpeg))
    with pytest.raises(ValueError, match="damaged"):
        stream.read_image(SLIPS[slip](holed(jpeg)))


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run", "--out", "out"], ["scan", "-o", "out.pdf"], ["binarize", "-o", "out.pdf"]])
def test_every_command_names_a_damaged_jpeg(inkstream, tmp_path, gray, command):
    (tmp_path / "good.jpg").write_bytes(jpeg := saved(gray, "JPEG"))
    (tmp_path / "hole.jpg").write_bytes(holed(jpeg))
    code, _, errors = inkstream(command[0], "good.jpg", "hole.jpg", *command[1:])
    assert (code, "hole.jpg" in errors, "damaged" in errors) == (1, True, True), errors


def test_the_library_and_a_camera_refuse_the_damaged_samples(data):
    for name in ("jpeg_zero_half.jpg", "jpeg_zeroed_block.jpg"):
        with pytest.raises(ValueError, match=f"{name}: it is damaged"):
            list(stream.read_pages(data / "faults/files" / name))
        with pytest.raises(Damaged):
            JpegDecoder().decode((data / "faults/files" / name).read_bytes(), colour=False)


def test_other_formats_that_have_lost_data_fail(inkstream, tmp_path, gray):
    files = {f"half.{kind}": half_copied(saved(gray, kind)) for kind in ("PNG", "GIF", "WEBP", "HEIF")}
    files |= {f"hole.{kind}": holed(saved(gray, kind), 1024) for kind in ("PNG", "GIF", "WEBP")}
    for compression in ("group3", "group4", "packbits", "jpeg", "tiff_lzw", "tiff_adobe_deflate"):
        mode = "1" if compression.startswith("group") else "L"
        files[f"{compression}.tif"] = holed(saved(gray, "TIFF", mode=mode, compression=compression), 1024)
    assert_each_fails(inkstream, tmp_path, files)


def test_a_png_is_held_to_its_checksums(gray):
    png = bytearray(saved(gray, "PNG"))
    png[-13] ^= 1
    with pytest.raises(ValueError, match="checksum"):
        stream.read_image(png)


def test_a_margin_that_is_coded_as_zeros_is_no_damage(gray):
    page = np.pad(gray, [(0, 1500), (0, 0)], constant_values=255)
    webp = saved(page, "WEBP", lossless=True, method=0, quality=0)
    assert np.array_equal(stream.read_image(webp), page)
    for kind, options in (("WEBP", {}), ("JPEG", {"optimize": True}), ("JPEG", {"progressive": True})):
        assert stream.read_image(saved(page, kind, **options) + bytes(2000))[-1].min() > 250


@pytest.mark.slow
def test_no_ordinary_file_is_refused(data):
    photos = [file for file in data.rglob("*.jpg") if "faults" not in file.parts and "formats" not in file.parts]
    assert photos
    for file in photos:
        stream.read_image(file)
    for file in data.glob("formats/*/*"):
        stream.read_image(file)
        assert len(list(stream.read_pages(file))) == 1 or file.parent.name == "tiff"
