"""A method from a package that is installed apart."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.processes import manifest, save_pages, written

pytestmark = pytest.mark.slow


def test_it_runs_only_on_workers_that_have_it_and_shows_in_the_preview(commands, tmp_path, scene, page):
    package = Path(__file__).parents[1] / "support/sample_package"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--target", tmp_path / "site", package], check=True)
    has_it = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])}
    save_pages(tmp_path / "in", [scene.view()] * 6)
    commands.node("hub")
    commands.node("sink", "--out", "out")
    commands.node("worker").says("Working")
    url = commands.node("sink", "--preview", "0", env=has_it).url()
    assert "There is no method 'fixed'" in commands.node("capture", "in", "--method", "fixed").finish(2)

    capture = commands.node("capture", "in", "--method", "fixed", "--set", "level=90", "--name", "own", env=has_it)
    capture.says("Waiting for a worker that has the method fixed")
    capture.says("Ignoring the method broken")
    archive = commands.node("binarize", "in", "--out", "archive", "--method", "fixed", env=has_it)
    archive.says("Waiting for a worker that has the method fixed")
    commands.node("capture", "in", "--name", "usual").finish()
    page.goto(url)
    expect(page.get_by_label("Method")).to_have_value("fixed")
    expect(page.get_by_text("What is darker is ink.")).to_be_visible()
    expect(page.locator("#controls input[type=number], aside input[type=number]").first).to_have_value("90")
    commands.node("worker", env=has_it)
    assert "written 6" in capture.finish()
    archive.finish()
    page_file = written(tmp_path / "out", manifest(tmp_path / "out", "own")[-1], name="own")
    assert np.array_equal(page_file, np.where(scene.view() < 90, 0, 255))
