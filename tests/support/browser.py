"""What the tests of the browser's pages share."""

import os

from playwright.sync_api import expect

PHONE = {"width": 390, "height": 720}
DESKTOP = {"width": 1280, "height": 800}


def has_pages(page, count):
    expect(page.locator("#pages li")).to_have_count(count)
    expect(page.locator("#pages img[src]")).to_have_count(count)


def finish(page):
    with page.expect_download(timeout=90_000) as download:
        page.get_by_role("button", name="Finish and download").click()
    return download.value.path()


def drag(page, source, across, down):
    box = source.bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(x + across, y + down, steps=4)
    page.mouse.up()


def screenshots(page, name):
    """Into the folder $INKSTREAM_SCREENSHOTS, if that is set."""
    folder, before = os.environ.get("INKSTREAM_SCREENSHOTS"), page.viewport_size
    for size in (DESKTOP, PHONE) if folder else ():
        for scheme in ("light", "dark"):
            page.set_viewport_size(size)
            page.emulate_media(color_scheme=scheme)
            page.wait_for_timeout(200)
            page.screenshot(path=f"{folder}/{name}-{size['width']}-{scheme}.png")
            page.set_viewport_size(before)
