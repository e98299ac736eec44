"""Seeded histories of edits from two tabs, with undo and restarts, against a plain model."""

import json
import random
from copy import deepcopy

import pytest
from playwright.sync_api import expect

from tests.support.numbered import QUICK, numbered, numbers_in, put
from tests.support.processes import eventually, posix_only
from tools.processes import free_port

pytestmark = [pytest.mark.slow, posix_only]


@pytest.mark.parametrize("seed", range(3))
def test_the_pdf_is_what_both_tabs_show(page, commands, tmp_path, seed):
    chance, port = random.Random(seed), free_port()
    put(tmp_path / "photos", **{str(number): number for number in range(1, 6)})
    tabs = [page, page.context.browser.new_page()]
    tabs[1].on("filechooser", lambda _: None)
    model, history, numbers = [[number, 1] for number in range(1, 6)], [], iter(range(6, 999))

    def start(*sources):
        scan = commands.start("scan", *sources, "-o", "book.pdf", *QUICK, "--preview", port)
        return scan, scan.url("Scanning page")

    def shown(tab):
        titles = tab.locator("#pages li:has(img[src])").evaluate_all("all => all.map(each => each.title)")
        return [int(title.removeprefix("photos/").removesuffix(".png")) for title in titles]

    def events():
        lines = (tmp_path / "book.scan/journal.jsonl").read_text().split("\n")[:-1]
        return sum(json.loads(line)["event"] in ("undoable", "undone", "taken") for line in lines)

    scan, url = start("photos")
    for tab in tabs:
        tab.goto(url)
    for _ in range(25):
        for tab in tabs:
            eventually(lambda: shown(tab) == [number for number, _ in model])  # noqa: B023
        tab, place = chance.choice(tabs), chance.randrange(len(model))
        kind = chance.choice(["turn", "delete", "move", "retake", "revert", "undo", "undo", "restart"])
        is_pointless = {"delete": len(model) < 3, "revert": model[place][1] == 1, "undo": not history}
        if is_pointless.get(kind):
            continue
        if kind == "restart":
            scan.kill()
            scan.wait()
            scan, _ = start()
            for tab in tabs:
                expect(tab.get_by_text("has stopped")).to_be_hidden()
            continue
        tab.locator("#pages li").nth(place).click()
        done, before = events(), deepcopy(model)
        if kind == "undo":
            tab.get_by_role("button", name="Undo").click()
            model = history.pop()
            if model == "half":  # half of a half turn
                eventually(lambda: events() > done)  # noqa: B023
                tab.get_by_role("button", name="Undo").click()
                model, done = history.pop(), done + 1
        elif kind == "turn":
            for _ in range(2):
                tab.keyboard.press("t")
            model[place][1] *= -1
            history, done = [*history, before], done + 1
            before = "half"
        elif kind == "revert":
            tab.get_by_role("button", name="As found").click()
            model[place][1] = 1
        elif kind == "delete":
            tab.keyboard.press("Delete")
            del model[place]
        elif kind == "move":
            tab.get_by_label("Move to").fill(str((target := chance.randrange(len(model))) + 1))
            tab.keyboard.press("Enter")
            model.insert(target, model.pop(place))
        else:
            with tab.expect_file_chooser() as chooser:
                tab.keyboard.press("r")
            model[place] = [number := next(numbers), 1]
            chooser.value.set_files({"name": f"{number}.png", "mimeType": "image/png", "buffer": numbered(number)})
        history += [before] * (kind != "undo")
        eventually(lambda: tab.wait_for_timeout(10) or events() > done)  # noqa: B023
    with tabs[1].expect_download() as download:
        tabs[1].keyboard.press("f")
    scan.finish()
    assert numbers_in(download.value.path()) == [number * way for number, way in model]
    assert shown(tabs[0]) == shown(tabs[1]) == [number for number, _ in model]
