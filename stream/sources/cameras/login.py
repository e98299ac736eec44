"""Answering a camera's request for a password, by Basic (RFC 7617) or Digest (RFC 7616)."""

import base64
import hashlib
import re
import secrets
from collections.abc import Sequence
from itertools import count
from urllib.parse import SplitResult, unquote

_HASHES = {"SHA-512": "sha512", "SHA-512-256": "sha512_256", "SHA-256": "sha256", "SHA": "sha1", "MD5": "md5"}
"""Digest's algorithms and hashlib's names for them, the strongest first."""

_SCHEME_OR_FIELD = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


class Login:
    """The user and password of an address. They go only to its host, once that has asked, and never down from TLS."""

    def __init__(self, address: SplitResult) -> None:
        self._address = address
        # Headers are Latin-1 text, in which each character stands for one byte.
        self._user = _as_header(address.username)
        self._password = _as_header(address.password)
        self._challenges: dict[tuple[str, str], dict[str, str]] = {}
        self._uses = count(1)

    def take_challenge(self, asker: SplitResult, offers: Sequence[str]) -> bool:
        """Choose among the WWW-Authenticate headers: Basic only if there is no Digest. False if it gets no answer."""
        is_ours = asker.hostname == self._address.hostname and asker.scheme in (self._address.scheme, "https")
        if not (is_ours and (self._user or self._password)):
            return False
        digests = _digests_in(", ".join(offers))
        known = [digest for name in _HASHES for digest in digests if _algorithm_of(digest) == name]
        if digests and not known:
            return False
        self._challenges[asker.scheme, asker.netloc] = known[0] if known else {}
        self._uses = count(1)
        return True

    def headers(self, address: SplitResult, target: str) -> dict[str, str]:
        """The headers that log a GET request for `target` in; none before that server has asked."""
        challenge = self._challenges.get((address.scheme, address.netloc))
        if challenge is None:
            return {}
        if challenge:
            return {"Authorization": f"Digest {self._digest(challenge, target)}"}
        login = base64.b64encode(f"{self._user}:{self._password}".encode("latin-1"))
        return {"Authorization": f"Basic {login.decode()}"}

    def _digest(self, challenge: dict[str, str], target: str) -> str:
        def hashed(*parts: str) -> str:
            return hashlib.new(_HASHES[_algorithm_of(challenge)], ":".join(parts).encode("latin-1")).hexdigest()

        realm = challenge.get("realm", "")
        nonce = challenge["nonce"]
        algorithm = challenge.get("algorithm", "MD5")
        own_nonce = secrets.token_hex(8)
        secret = hashed(self._user, realm, self._password)
        if algorithm.lower().endswith("-sess"):
            secret = hashed(secret, nonce, own_nonce)

        quoted = {"username": self._user, "realm": realm, "nonce": nonce, "uri": target}
        bare = {"algorithm": algorithm}
        if offered := re.findall(r"[\w-]+", challenge.get("qop", "")):
            qop = "auth" if "auth" in offered else "auth-int"
            request = hashed("GET", target) if qop == "auth" else hashed("GET", target, hashed(""))
            uses = f"{next(self._uses):08x}"
            bare |= {"qop": qop, "nc": uses}
            quoted |= {"cnonce": own_nonce, "response": hashed(secret, nonce, uses, own_nonce, qop, request)}
        else:
            quoted["response"] = hashed(secret, nonce, hashed("GET", target))
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        fields = {name: _in_quotes(value) for name, value in quoted.items()} | bare
        return ", ".join(f"{name}={value}" for name, value in fields.items())


def _digests_in(offers: str) -> list[dict[str, str]]:
    """The fields of each Digest challenge. A word without a value begins the next challenge."""
    digests: list[dict[str, str]] = []
    fields: dict[str, str] = {}
    for found in _SCHEME_OR_FIELD.finditer(offers):
        name, quoted, bare = found.groups()
        if quoted is None and bare is None:
            fields = {}
            if name.lower() == "digest":
                digests.append(fields)
        else:
            fields[name.lower()] = bare or re.sub(r"\\(.)", r"\1", quoted or "")
    return [digest for digest in digests if "nonce" in digest]


def _algorithm_of(digest: dict[str, str]) -> str:
    return digest.get("algorithm", "MD5").upper().removesuffix("-SESS")


def _as_header(part_of_address: str | None) -> str:
    return unquote((part_of_address or "").encode(errors="surrogateescape"), "latin-1")


def _in_quotes(value: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", value) + '"'
