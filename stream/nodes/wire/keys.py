"""CURVE keys, in ZeroMQ's own certificate format.

A folder of keys holds `hub.key`, `hub.key_secret`, a `NAME.key_secret` for each client, and under `allowed/`
the public keys of the clients that the hub lets in. A key there may name the `roles` that it is limited to.
"""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from stream.errors import BadFile, BadValue
from stream.nodes.wire.link import Refused
from stream.nodes.wire.messages import Hello

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # of a public key that names roles; any other key is of version 1
ROLES = {"capture": {"capture"}, "worker": {"worker", "ocr"}, "sink": {"sink", "viewer"}, "viewer": {"viewer"}}
"""What a key of each role may join as. Any may be a `client`, which gets only the status and its own jobs."""
_ROLES_LINE = re.compile(r"(?m)^\s*roles\s*=(.*)$")
_HUB = "hub"
_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_POLL_MS = 100


@dataclass(frozen=True, repr=False)
class ClientKeys:
    """What a node needs to reach a hub that uses keys: the hub's public key, and a pair of its own."""

    hub: bytes
    public: bytes
    secret: bytes

    @classmethod
    def load(cls, path: Path) -> "ClientKeys":
        """Read a client's secret file with `hub.key` beside it, or a folder that has one such file."""
        if path.is_dir():
            secrets = [file for file in sorted(path.glob("*.key_secret")) if file.stem != _HUB]
            if not secrets:
                raise BadValue(f"{path} holds no client's key. Make one with inkstream keygen {path} --client NAME.")
            if len(secrets) > 1:
                raise BadValue(
                    f"{path} holds {len(secrets)} client keys. Name one, as --keys {path / 'NAME.key_secret'}."
                )
            path = secrets[0]
        public, secret = _read_pair(path)
        if not (of_hub := path.with_name(f"{_HUB}.key")).is_file():
            raise BadFile(f"There is no key file {of_hub}. Copy it there from the folder that inkstream keygen made.")
        return cls(_read(of_hub)[0], public, secret)

    def secure(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_serverkey = self.hub
        socket.curve_publickey = self.public
        socket.curve_secretkey = self.secret


def generate(folder: Path, clients: list[str], roles: Collection[str] = ()) -> list[Path]:
    """Make the keys that the folder lacks, and return their secret files. No key is ever replaced.

    With `roles`, those clients are limited to them, also if they had keys before.
    """
    for name in clients:
        if name.lower() == _HUB or not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise BadValue(f"A client can't be called {name!r}. Use letters, digits, - and _, and not 'hub'.")
    (folder / "allowed").mkdir(parents=True, exist_ok=True)
    made = []
    for name in [_HUB, *clients]:
        secret_file = folder / f"{name}.key_secret"
        public_file = (folder if name == _HUB else folder / "allowed") / f"{name}.key"
        if not (secret_file.exists() or public_file.exists()):
            public, secret = (key.decode() for key in zmq.curve_keypair())
            text = _public_text(public, ())
            with open(secret_file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(f'{text}    secret-key = "{secret}"\n')
            public_file.write_text(_public_text(public, roles if name != _HUB else ()))
            made.append(secret_file)
        elif roles and name != _HUB:
            public_file.write_text(_public_text(_read(public_file)[0].decode(), roles))
    return made


def identified(user: str, hello: Hello) -> Hello:
    """The greeting, with what its key says of the node. Raises `Refused` if the key doesn't let it join so.

    `user` is what the hub's guard has made the connection's User-Id: the key's digest, and then its roles.
    """
    digest, *roles = user.split() or [""]
    allowed = {"client"}.union(*(ROLES.get(role, ()) for role in roles))
    if hello.role not in allowed:
        kind = "worker" if hello.role == "ocr" else hello.role  # that is a worker's second session
        raise Refused(f"its key is for the role {' and '.join(roles) or 'none'}, so it can't be a {kind}")
    return hello.model_copy(update={"sender": digest, "sees_all": roles != ["capture"]})


def is_new(folder: Path, client: str) -> bool:
    """Whether `generate` would make a key for that client."""
    return not ((folder / f"{client}.key_secret").exists() or (folder / "allowed" / f"{client}.key").exists())


def _public_text(public: str, roles: Collection[str]) -> str:
    limit = f'    roles = "{" ".join(sorted(set(roles)))}"\n' if roles else ""
    return f'metadata\n    version = "{FORMAT_VERSION if roles else 1}"\n{limit}curve\n    public-key = "{public}"\n'


@contextmanager
def guarding(socket: zmq.Socket[bytes], folder: Path) -> Iterator[None]:
    """Encrypt the hub's socket, and admit only the clients under `allowed/`. Enter this before binding."""
    socket.curve_publickey, socket.curve_secretkey = _read_pair(folder / f"{_HUB}.key_secret")
    allowed = _Allowed(folder / "allowed")
    if not allowed.keys():
        raise BadFile(f"{allowed.folder} holds no client's key. Make one with inkstream keygen {folder}.")
    socket.curve_server = True
    # CURVE alone would admit anyone who knows the hub's public key.
    with socket.context.socket(zmq.REP) as questions:
        questions.linger = 0
        questions.bind(_ZAP_ADDRESS)
        stop = threading.Event()
        doorman = threading.Thread(target=_answer_handshakes, args=(questions, allowed, stop), daemon=True)
        doorman.start()
        try:
            yield
        finally:
            socket.close()
            stop.set()
            doorman.join()


def _answer_handshakes(questions: zmq.Socket[bytes], allowed: "_Allowed", stop: threading.Event) -> None:
    """Speak ZeroMQ's authentication protocol, RFC 27. pyzmq's own handler needs an event loop that Windows lacks."""
    while not stop.is_set():
        if questions.poll(_POLL_MS):
            version, request, _domain, _address, _identity, mechanism, *credentials = questions.recv_multipart()
            roles = allowed.roles_of(z85.encode(credentials[0])) if mechanism == b"CURVE" else None
            user = f"{hashlib.sha256(credentials[0]).hexdigest()[:16]} {roles}" if roles else ""
            questions.send_multipart([version, request, b"200" if roles else b"400", b"", user.encode(), b""])


@dataclass(frozen=True)
class _Allowed:
    folder: Path

    def keys(self) -> dict[bytes, str]:
        """Each key with its roles. They are read at each handshake, so that clients come and go without a restart."""
        found: dict[bytes, str] = {}
        for file in sorted(self.folder.glob("*.key")):
            with suppress(BadFile, OSError):
                key = _read(file)[0]
                named = _ROLES_LINE.search(file.read_text(errors="replace"))
                roles = [role for role in ROLES if not named or role in re.findall(r"\w+", named[1])]
                found[key] = " ".join(role for role in roles if role in found.get(key, role))  # the stricter counts
        return found

    def roles_of(self, key: bytes) -> str | None:
        if not (roles := self.keys().get(key)):
            log.warning("Refused a node whose key is not in %s, or has no role there: %s", self.folder, key.decode())
        return roles


def _read_pair(file: Path) -> tuple[bytes, bytes]:
    public, secret = _read(file)
    if secret is None or zmq.curve_public(secret) != public:
        raise BadFile(f"{file} holds no secret key that fits its public one.")
    return public, secret


def _read(file: Path) -> tuple[bytes, bytes | None]:
    if not file.is_file():
        raise BadFile(f"There is no key file {file}. Make keys with inkstream keygen.")
    try:
        public, secret = load_certificate(file)
        if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
            return public, secret
    except OSError as error:
        raise BadFile(f"Can't read {file}: {error.strerror}.") from None
    except Exception:  # the Z85 decoder raises whatever its arithmetic does
        pass
    raise BadFile(f"{file} is not a key file, or is damaged.")
