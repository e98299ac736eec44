"""The HTTP routes, asked of real servers. An answer may gain fields."""

import asyncio
import json
import struct
import tomllib

import aiohttp
import numpy as np
import pytest

import stream
from tests.support.processes import eventually
from tests.support.releases import drawn, likeness
from tools.processes import route

pytestmark = pytest.mark.slow


async def receive(socket, find):
    """The first thing found in a message. A text is JSON."""
    async with asyncio.timeout(60):
        while True:
            data = (await socket.receive()).data
            if found := find(json.loads(data) if isinstance(data, str) else data):
                return found


async def field(socket, name, is_wanted=bool):
    return await receive(socket, lambda told: isinstance(told, dict) and is_wanted(told.get(name)) and told[name])


async def next_frame(socket, name):
    """Its header, and its pictures by what they hold."""
    await socket.send_json({"next": name})
    data = await receive(socket, lambda told: isinstance(told, bytes) and told)
    start = 4 + struct.unpack(">I", data[:4])[0]
    header, pictures = json.loads(data[4:start]), {}
    for each in header["pictures"]:
        assert (each["view"], each["page"]) == ("image", 0)
        pictures[each["holds"]] = stream.read_image(data[start : (start := start + each["size"])])
    assert start == len(data)
    return header, pictures


def test_the_preview(stored, preview):
    site = preview("run", "pages/page0.jpg", "--name", "desk", "--method", "otsu", "--workers", 1)
    page = stream.read_image(stored / "pages/page0.jpg")
    assert site.ask("").headers.get_content_type() == "text/html"
    methods = site.json("methods")
    assert methods.keys() == set(stream.METHODS)
    assert methods["sauvola"].keys() >= {"summary", "options", "values"}
    assert {"window", "k"} <= {option["name"] for option in methods["sauvola"]["options"]}

    async def watch():
        async with aiohttp.ClientSession() as session, session.ws_connect(route(site.url, "live")) as socket:
            status = await field(socket, "status", lambda status: status and status["streams"])
            assert [each["name"] for each in status["streams"]] == ["desk"]
            header, pictures = await next_frame(socket, "desk")
            assert header.keys() >= {"index", "captured_at", "source", "parameters"}
            assert (header["name"], header["method"]) == ("desk", "otsu")
            assert np.array_equal(pictures["bits"], stream.binarize(page, "otsu"))

            await socket.send_json({"adjust": "desk", "method": "sauvola", "parameters": {"windw": 21}})
            assert "windw" in await field(socket, "refused")
            await socket.send_json({"adjust": "desk", "method": "sauvola", "parameters": {"window": 21}, "step": 0})
            async with asyncio.timeout(60):
                while header["method"] != "sauvola":
                    header, pictures = await next_frame(socket, "desk")
            assert np.array_equal(pictures["bits"], stream.binarize(page, "sauvola", window=21))
            assert likeness(pictures["picture"], page) > 0.95

            await field(socket, "status", lambda status: status and status["streams"][0]["method"] == "sauvola")
            async with session.get(route(site.url, "config.toml?stream=desk")) as response:
                assert "config.toml" in response.headers["Content-Disposition"]
                return tomllib.loads(await response.text())

    config = asyncio.run(watch())
    assert (config["method"], config["methods"]["sauvola"]["window"]) == ("sauvola", 21)
    assert site.json("methods")["sauvola"]["values"]["window"] == 21


def test_the_preview_of_calibrate(stored, camera, preview):
    camera.show(pair := stream.read_image(stored / "book/spread.png"))
    site = preview("calibrate", camera.url, "--side-by-side", "--board", "9x6", "--out", "new.yml")
    assert site.ask("").headers.get_content_type() == "text/html"
    assert eventually(lambda: site.json("state")).keys() >= {"advice", "poses", "left", "right"}
    for side, view in zip(("left", "right"), np.hsplit(pair, 2), strict=True):
        assert likeness(site.picture(side), view) > 0.95


def test_the_scanning_page(stored, camera, scanning_page):
    site, photo = scanning_page("new.pdf"), stream.read_image(stored / "photos/1-sheet.jpg")
    assert site.ask("").headers.get_content_type() == "text/html"
    empty = {"name": "new.pdf", "pages": [], "takes": 0, "trouble": "", "undo": False, "finishing": False}
    assert site.json("state").items() >= (empty | {"automatic": True, "done": False}).items()
    assert site.order("automatic")["automatic"] is False

    camera.show(photo)
    eventually(lambda: (seen := site.picture("camera")).std() > 10 and likeness(seen, photo) > 0.95)
    outline = np.array(eventually(lambda: site.json("outline")))
    assert [*outline.min(axis=0), *outline.max(axis=0)] == pytest.approx([0.09, 0.09, 0.91, 0.93], abs=0.05)
    first, second, third = (1, 0), (2, 0), (3, 0)
    site.order("take")
    assert site.pages(takes=1) == [first]
    site.order("take")
    assert site.pages(takes=2) == [first, second]
    assert site.json("state")["pages"][0].keys() >= {"id", "made", "warning"}
    site.order("retake", page=first)
    assert site.pages(takes=3) == [third, second]
    assert site.order("delete", page=second)["undo"]
    assert site.pages(takes=3) == [third]
    site.order("undo")
    site.order("move", page=second, by=-1)
    assert site.pages(takes=3) == [second, third]

    upright = site.picture("pages/2/0/thumbnail")
    site.order("turn", page=second, by=1)
    corners = [[0.15, 0.1], [0.85, 0.1], [0.85, 0.5], [0.15, 0.5]]
    site.order("reshape", page=third, corners=corners)
    site.pages(takes=3)
    assert likeness(site.picture("pages/2/0/thumbnail"), np.rot90(upright, -1)) > 0.95
    assert likeness(site.picture("pages/3/0/view"), photo) > 0.95
    told = json.loads(site.ask("pages/3/0/view").headers["Corners"])
    assert np.array(told) == pytest.approx(np.array(corners), abs=0.01)

    assert [site.ask(path).status for path in ("download", "pages/9/0/thumbnail", "pages/9/0/view")] == [404] * 3
    assert site.ask("orders", {"do": "dance"}).status == 400
    assert site.ask("orders", {"do": "delete", "page": [9, 0]}).status == 409
    headers, pdf = site.finish()
    assert (headers.get_content_type(), headers.get_filename()) == ("application/pdf", "new.pdf")
    assert pdf == (stored / "new.pdf").read_bytes()
    assert [page.shape[1] > page.shape[0] for page in drawn(stored / "new.pdf")] == [True, True]
