"""Picking a document camera's pages, and the generated scene that they are tried on."""

import cv2
import numpy as np
import pytest

from stream.image.pixels import sharpness
from stream.page.frame import Frame
from stream.page.geometry.fusion import fused
from stream.sources.picking import PagePicker
from stream.sources.scene import Scene
from tests.support.clip import FPS, page_turns, write_clip
from tests.support.processes import manifest, save_pages, written
from tests.support.sheets import SIZE, on_a_desk, photo, sheet
from tools.films import Film
from tools.measure_picking import picked


@pytest.mark.slow
def test_ten_page_turns_give_ten_sharp_pages(inkstream, tmp_path):
    frames, pages = zip(*page_turns(10)[1], strict=True)
    write_clip(tmp_path / "book.avi", frames)
    assert inkstream("run", "book.avi", "--keep", "pages", "--out", "out", "--workers", 1)[0] == 0
    lines = manifest(tmp_path / "out")
    assert [line["index"] for line in lines] == list(range(10))
    assert [pages[int(line["source"].rpartition("#")[2])] for line in lines] == list(range(10))


def kept_of(pictures, fps=0):
    """Each picture stays for 1.6 s."""
    picker, frames = PagePicker(fps), [picture for picture in pictures for _ in range(8)]
    kept = [picker.offer(Frame((picture,), str(n // 8), taken_at=n / 5)) for n, picture in enumerate(frames)]
    return [(int(frame.source), frame.replaces_last) for frame in [*kept, picker.finish()] if frame]


def with_hand(picture):
    return cv2.ellipse(picture.copy(), ((500, 620), (420, 150), 60), 150, cv2.FILLED)


def test_a_page_that_stays_is_kept_once_without_waiting_for_the_next(scene):
    picker = PagePicker(0)
    kept = [n for n in range(60) if picker.offer(Frame((scene.view(n),), "", taken_at=n / FPS))]
    assert len(kept) == 1
    assert kept[0] < 2 * FPS
    assert picker.finish() is None


def test_a_bare_desk_is_no_page_even_without_any_noise():
    desk = np.full_like(photo(0), 70)
    assert kept_of([desk, photo(0), photo(1), desk, photo(1), desk]) == [(1, False), (2, False), (4, False)]


def test_a_clearer_view_replaces_a_page_that_was_sent_or_still_waits():
    views = [with_hand(photo(0)), photo(0), with_hand(photo(0))]
    assert kept_of(views) == [(0, False), (1, True)]
    assert kept_of(views, fps=5) == [(1, False)]
    assert kept_of([cv2.GaussianBlur(photo(0), (0, 0), 2), photo(0)], fps=5) == [(1, False)]


def test_one_word_more_makes_another_page_and_a_nudge_does_not():
    signed = cv2.putText(sheet(0).copy(), "paid", (600, 1000), cv2.FONT_HERSHEY_SIMPLEX, 0.9, 40, 2)
    nudged = cv2.warpAffine(photo(0), cv2.getRotationMatrix2D((0, 0), 1.5, 1), SIZE, borderValue=70)
    assert kept_of([photo(0), nudged, on_a_desk(signed)], fps=5) == [(0, False), (2, False)]


def test_forms_that_differ_in_one_line_are_told_apart_under_a_shaking_camera():
    found = picked(Film(0, "forms", (1280, 720), fps=8, shake=2), 3)
    assert (found.pages, found.with_hand) == ([0, 1, 2], 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "first"),
    [("faults/dense_book", 12, 0), ("faults/empty_desk", 2, 30), ("faults/hand", 1, 30), ("video/page_handheld", 1, 0)],
)
def test_real_films(inkstream, tmp_path, data, name, count, first):
    assert inkstream("run", data / f"{name}.mp4", "--keep", "pages", "--out", "out", "--workers", 1)[0] == 0
    lines = manifest(tmp_path / "out")
    assert len(lines) == count
    assert int(lines[0]["source"].rpartition("#")[2]) >= first


def test_a_scene_that_never_rests_gives_its_sharpest_frame(scene):
    picker = PagePicker(FPS)
    for number in range(4):
        assert picker.offer(Frame((scene.view(right=number != 2),), str(number))) is None
    assert picker.finish().source == "2"


def test_fusing_takes_noise_away_and_leaves_out_what_moves():
    clean, random = photo(0)[:600], np.random.default_rng(0)
    moved = [np.roll(clean, shift, (0, 1)) for shift in random.integers(-4, 5, (6, 2))]
    moved[0], moved[3] = clean, with_hand(moved[3])
    shots = [(each + random.normal(0, 8, clean.shape)).clip(0, 255).astype(np.uint8) for each in moved]
    truth = cv2.resize(clean, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    single, several = (cv2.absdiff(fused(each), truth)[40:-40, 40:-40] for each in (shots[:1], shots))
    blank, under_the_hand = np.s_[220:250, 700:1400], np.s_[1070:1110, 800:900]
    assert several[blank].mean() < 0.75 * single[blank].mean()
    assert several[under_the_hand].mean() < 12
    assert np.array_equal(fused([clean, clean]), fused([clean]))


@pytest.mark.slow
def test_run_fuses_each_page_at_twice_the_size(inkstream, tmp_path):
    write_clip(tmp_path / "book.avi", [frame for frame, _ in page_turns(2)[1]])
    assert inkstream("run", "book.avi", "--keep", "pages", "--fuse", "--out", "out", "--workers", 1)[0] == 0
    assert [written(tmp_path / "out", line).shape for line in manifest(tmp_path / "out")] == [(1080, 1920)] * 2


def test_each_photo_is_a_page(inkstream, tmp_path, scene):
    save_pages(tmp_path / "photos", [scene.view()] * 2)
    assert "written 2" in inkstream("run", "photos", "--keep", "pages", "--out", "out", "--workers", 1)[1]


def test_sharpness_follows_focus_and_not_light():
    figures = [sharpness(Scene(blur=(sigma, 0)).view()) for sigma in (0.5, 1, 2, 3)]
    assert figures == sorted(set(figures), reverse=True)
    assert abs(sharpness(Scene(blur=(1, 0)).view() // 2) - figures[1]) < 2


def test_the_same_fields_give_the_same_pictures():
    assert np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(3))
    assert not np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(4))
    assert Scene(320, 240, seed=1).text != Scene(320, 240).text


def test_the_true_disparity_maps_one_view_onto_the_other():
    scene = Scene(960, 540, blur=(1, 1), noise=0, shade=0, right_brightness=1)
    left, right = scene.pair()
    y, x = np.indices(left.shape).astype(np.float32)
    back = cv2.remap(right, x - scene.disparity, y, cv2.INTER_CUBIC)
    assert cv2.absdiff(back, left)[scene.on_sheet].mean() < 1 < cv2.absdiff(right, left).mean()
