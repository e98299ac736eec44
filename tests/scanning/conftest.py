from types import SimpleNamespace

import pytest

from stream.scanning.journal import Journal
from tests.support.numbered import QUICK, numbers_in, put


@pytest.fixture
def photos(tmp_path):
    return put(tmp_path / "photos", b=1, d=2, f=3)


@pytest.fixture
def scan(inkstream, tmp_path):
    """Runs it on the photos, and gives its exit code, all that it said, and the numbers in book.pdf."""

    def scan(*words, sources=("photos",)):
        code, *said = inkstream("scan", *sources, "-o", "book.pdf", *QUICK, *words)
        pdf = tmp_path / "book.pdf"
        return SimpleNamespace(code=code, said="".join(said), pages=numbers_in(pdf) if pdf.exists() else None)

    return scan


@pytest.fixture
def record(tmp_path):
    """Adds events to the journal, as the browser's page would."""

    def record(*events):
        journal = Journal(tmp_path / "book.scan/journal.jsonl")
        list(journal.read())
        journal.append(events)
        journal.close()

    return record
