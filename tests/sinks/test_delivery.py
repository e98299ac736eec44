"""--deliver, to real servers."""

import json
import os

import pytest

from stream.errors import InkstreamError
from stream.sinks import delivery
from stream.sinks.delivery import Tray, delivering
from stream.sinks.sorting import FinishedDocument
from tests.support.processes import eventually, posix_only, save_pages
from tests.support.sheets import sheet
from tools.destinations import PASSWORD, FileServer, WebServer
from tools.processes import free_port
from tools.soak_mail import soak

LETTER = FinishedDocument("Büro-000000", b"%PDF letter", b"{}")


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_PAUSE", 0.05)
    with WebServer().serving() as server:
        yield server


def test_one_post_holds_both_files_and_the_credentials(inkstream, tmp_path, web, monkeypatch):
    monkeypatch.setenv("INKSTREAM_DELIVER_AUTHORIZATION", "Token 123")
    save_pages(tmp_path / "pile", [sheet(0)])
    assert inkstream("run", "pile", "--out", "out", "--deliver", web.url)[0] == 0
    (post,) = web.taken
    assert post.authorization == "Token 123"
    assert post.files[f"{post.key}.pdf"].startswith(b"%PDF")
    assert json.loads(post.files[f"{post.key}.json"])["id"] == post.key


@pytest.mark.parametrize("status", [0, 401, 429, 503])
@pytest.mark.slow
def test_a_document_is_tried_again_under_its_id(tmp_path, web, status, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "PATIENCE_SECONDS", 0.5)
    web.status = status
    Tray.of(tmp_path).put(LETTER)
    with delivering(tmp_path, web.url):
        eventually(lambda: "Trying again" in caplog.text)
        web.status = 200
    assert {post.key for post in web.taken} == {"B%C3%BCro-000000"}
    assert Tray.of(tmp_path).waiting() == []


def test_a_refusal_for_good_is_set_aside_and_named(tmp_path, web, caplog):
    web.status = 415
    Tray.of(tmp_path).put(LETTER)
    with pytest.raises(InkstreamError, match="refused 1 document"), delivering(tmp_path, web.url):
        pass
    assert (tmp_path / "undelivered/refused/Büro-000000.pdf").read_bytes() == LETTER.pdf
    assert "Büro-000000 with HTTP status 415" in caplog.text


def test_what_is_left_goes_out_later_and_no_secret_is_told(inkstream, tmp_path, web, monkeypatch):
    monkeypatch.setattr(delivery, "_LAST_CHANCE", 0.2)
    monkeypatch.setenv("AWAY", f"http://me:{PASSWORD}@127.0.0.1:{free_port()}/{PASSWORD}?key={PASSWORD}")
    save_pages(tmp_path / "pile", [sheet(0)])
    code, *said = inkstream("run", "pile", "--out", "out", "--deliver", "env:AWAY")
    assert (code, "Can't deliver 1 document" in said[1]) == (1, True)
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("*.json*"))
    assert PASSWORD not in "".join(said) + stored.decode()
    assert inkstream("finish", "out", "--deliver", web.url)[0] == 0
    assert len(web.taken) == 1


@pytest.mark.parametrize(("address", "cause"), [("sftp://me:secret@127.0.0.1/in", "env:NAME"), ("nope://a", "no kind")])
def test_a_bad_address_is_refused_before_any_work(inkstream, tmp_path, address, cause):
    save_pages(tmp_path / "pile", [sheet(0)])
    code, _, errors = inkstream("run", "pile", "--out", "out", "--deliver", address)
    assert (code, cause in errors, "secret" in errors, (tmp_path / "out").exists()) == (2, True, False, False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["s3", "sftp", "webdav"])
def test_a_file_server(commands, tmp_path, program, kind):
    program("minio" if kind == "s3" else "rclone")
    save_pages(tmp_path / "pile", [sheet(0)])
    with FileServer(kind, tmp_path / "server") as server:
        words = "run", "pile", "--out", "out", "--deliver", server.address, "--verbose"
        assert PASSWORD not in commands.start(*words, env=os.environ | server.environment).finish()
        on_disk = {file.name: file.read_bytes() for file in tmp_path.glob("server/inbox/*") if file.is_file()}
        arrived = server.in_bucket() if kind == "s3" else on_disk
    assert len(arrived) == 2
    assert arrived == {file.name: file.read_bytes() for file in tmp_path.glob("out/*/documents/*")}


@posix_only
@pytest.mark.slow
def test_a_mail_room_under_faults(tmp_path, program):
    program("minio")
    assert "Each of 40 files" in soak(tmp_path, files=40, kills=2)
