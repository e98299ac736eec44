"""The main path of each page, in Firefox."""

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.support.clip import write_clip
from tests.support.numbered import QUICK, numbers_in, put
from tests.support.processes import eventually, manifest, posix_only
from tests.support.rig import board_pairs

pytestmark = [pytest.mark.slow, posix_only]


class Firefox(webdriver.Firefox):
    def texts(self, selector):
        return self.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )

    def the(self, selector):
        return eventually(lambda: self.find_elements("css selector", selector))[0]


@pytest.fixture
def firefox(program, tmp_path):
    options = webdriver.FirefoxOptions()
    options.binary_location = program("firefox-esr")
    options.add_argument("--headless")
    # Whatever isn't for loopback goes to a port there on which nothing listens.
    preferences = {"network.proxy.type": 1, "network.proxy.allow_bypass": False, "network.proxy.failover_direct": False}
    for kind in ("http", "ssl"):
        preferences |= {f"network.proxy.{kind}": "127.0.0.1", f"network.proxy.{kind}_port": 9}
    preferences |= {"browser.download.folderList": 2, "browser.download.dir": str(tmp_path / "downloads")}
    for name, value in (preferences | {"network.dns.disabled": True, "pdfjs.disabled": True}).items():
        options.set_preference(name, value)
    with Firefox(options, webdriver.FirefoxService(program("geckodriver"))) as browser:
        yield browser


def downloaded(file):
    eventually(lambda: file.exists() and file.stat().st_size and not any(file.parent.glob("*.part")))
    return file


def test_the_preview(firefox, commands, tmp_path):
    demo = commands.start("demo", "--frames", 100_000, "--fps", 3, "--workers", 1, "--out", "out", "--preview", "0")
    firefox.get(demo.url())
    eventually(lambda: firefox.texts("figcaption") == ["Left", "Right"])
    Select(firefox.the("#method")).select_by_value("sauvola")
    firefox.the("[aria-label='k as a number']").send_keys(Keys.END, Keys.BACKSPACE, "35", Keys.ENTER)
    eventually(lambda: manifest(tmp_path / "out")[-1]["parameters"].get("k") == 0.35)
    firefox.the("#settings").click()
    assert "k = 0.35" in downloaded(tmp_path / "downloads/config.toml").read_text()


def test_the_scanning_page(firefox, commands, tmp_path):
    scan = commands.start("scan", "-o", "book.pdf", *QUICK, "--preview", "0")
    firefox.get(scan.url("Scanning page"))
    eventually(lambda: "Drop photos" in firefox.texts("#empty")[0])
    firefox.the("#files").send_keys("\n".join(map(str, put(tmp_path / "photos", a=1, b=2, c=3).iterdir())))
    eventually(lambda: len(firefox.texts("#pages img[src]")) == 3)
    firefox.the("#pages li").click()
    ActionChains(firefox).send_keys("t", "t", Keys.END, Keys.DELETE, "f").perform()
    scan.finish()
    assert numbers_in(downloaded(tmp_path / "downloads/book.pdf")) == [-1, 2]


def test_calibrating(firefox, commands, tmp_path):
    counts = zip(board_pairs(4), (3, 3, 3, 3000), strict=True)
    write_clip(tmp_path / "film.avi", (np.hstack(pair) for pair, frames in counts for _ in range(frames)), fps=10)
    calibrate = commands.start("calibrate", "film.avi", "--side-by-side", "--preview", "0")
    firefox.get(calibrate.url())
    eventually(lambda: firefox.texts("#poses") == ["4 of 15"])
    firefox.the("[data-do=finish]").click()
    calibrate.finish()
    firefox.the("#result a").click()
    assert downloaded(tmp_path / "downloads/rig.yml").read_bytes() == (tmp_path / "rig.yml").read_bytes()
