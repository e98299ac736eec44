"""Seeded histories of adding, removing, renaming, editing, killing and tearing, against a plain model of the rules."""

import os
import random
from dataclasses import dataclass

import pytest

from stream.image.files import fingerprint
from stream.scanning.contents import Contents
from stream.scanning.journal import Edited, Journal, Placed
from tests.support.numbered import QUICK, numbered, put
from tests.support.processes import eventually

NAMES = "abcdefgh"


@dataclass
class Page:
    name: str
    is_shown: bool = True
    is_deleted: bool = False
    way: int = 1


class Model:
    def __init__(self):
        self.pages, self.holders, self.by_hand = {}, {}, None

    def rerun(self, photos, sync):
        """`photos` has each name's number."""
        for name, number in sorted(photos.items()):
            page, old = self.pages.get(number), self.holders.get(name)
            if not (page and page.is_shown) and old is not None and old not in photos.values():
                self.pages[old].is_shown = self.pages[old].is_deleted
                if self.by_hand is not None and not page:
                    self.by_hand.insert(self.by_hand.index(old) + 1, number)
            if self.by_hand is not None and number not in self.by_hand:
                self.by_hand.append(number)
            page = self.pages.setdefault(number, Page(name))
            page.name, page.is_shown, page.is_deleted = name, True, page.is_deleted and not sync
        self.holders = {name: n for name, n in self.holders.items() if n not in photos.values()} | photos
        for number, page in self.pages.items():
            if sync and number not in photos.values() and not page.is_deleted:
                page.is_shown = False

    def check(self, found, photos):
        shown = {number: page for number, page in self.pages.items() if page.is_shown and not page.is_deleted}
        assert sorted(found, key=abs) == [number * shown[number].way for number in sorted(shown)]
        order = [photos[name] for name in sorted(photos)] if self.by_hand is None else self.by_hand
        assert [n for n in map(abs, found) if n in order] == [n for n in order if n in shown]


def page_ids(folder):
    """By the fingerprints of their photos, in order."""
    contents, journal = Contents(), Journal(folder / "journal.jsonl")
    for event in journal.read():
        contents.apply(event)
    journal.close()
    return {contents.takes[page[0]].fingerprint: page for page in contents.order}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_it_ends_with_the_right_pdf_or_with_an_error_and_the_old_one(scan, record, commands, tmp_path, seed):
    chance, model, numbers = random.Random(seed), Model(), iter(range(4, 999))
    folder, work, pdf = tmp_path / "photos", tmp_path / "book.scan", tmp_path / "book.pdf"
    photos, torn, found = {"b": 1, "d": 2, "f": 3}, set(), []

    def change_the_photos():
        name, other = chance.choice(sorted(photos)), chance.choice(NAMES)
        match chance.choice(["add", "add", "remove", "rename", "put back"]):
            case "add":
                photos[other] = next(numbers)
            case "remove" if len(photos) > 1:
                del photos[name]
            case "rename":
                photos[other] = photos.pop(name)
            case "put back" if gone := sorted(model.pages.keys() - photos.values()):
                photos[other] = chance.choice(gone)

    def edit():
        ids, number = page_ids(work), abs(chance.choice(found))
        page, kind = ids[fingerprint(numbered(number))], chance.choice(["turn", "delete", "place"])
        if kind == "turn":
            record(Edited(event="turned", page=page, by=2))
            model.pages[number].way *= -1
        elif kind == "delete" and sum(n in photos.values() for n in map(abs, found)) > 2:
            record(Edited(event="deleted", page=page))
            model.pages[number].is_deleted = True
        elif kind == "place" and seed % 2:
            record(Placed(pages=[page], by_hand=True))
            places = list(page_ids(work))
            model.by_hand = sorted(model.pages, key=lambda n: places.index(fingerprint(numbered(n))))

    for round_ in range(12):
        sync, old_pdf = chance.random() < 0.25, pdf.read_bytes() if round_ else None
        if found and chance.random() < 0.4:
            edit()
        for _ in range(chance.randrange(3)):
            change_the_photos()
        for file in folder.glob("*"):
            file.unlink()
        put(folder, **photos)
        if round_ and chance.random() < 0.4:
            victim = chance.choice(sorted(file for file in work.glob("*/*") if not file.name.startswith(".")))
            os.truncate(victim, chance.randrange(victim.stat().st_size + 1))
            torn.add(victim.parent.name)
        if round_ and seed >= 6 and chance.random() < 0.2:
            journal, lines = work / "journal.jsonl", chance.randrange(3)
            length = journal.read_bytes().count(b"\n") + lines
            command = commands.start("scan", "photos", "-o", "book.pdf", *QUICK, *["--sync"] * sync)
            eventually(lambda: command.poll() is not None or journal.read_bytes().count(b"\n") > length)  # noqa: B023
            command.kill()
            command.wait()
        result = scan(*["--sync"] * sync)
        model.rerun(photos, sync)
        if result.code:
            assert ("error: " in result.said, pdf.read_bytes()) == (True, old_pdf)
            assert "originals" in torn or "no page to write" in result.said, result.said
            found = []
        else:
            model.check(found := result.pages, photos)

    old_pdf = pdf.read_bytes()
    os.truncate(work / "journal.jsonl", chance.randrange((work / "journal.jsonl").stat().st_size))
    assert (scan().code, pdf.read_bytes()) == (1, old_pdf)
