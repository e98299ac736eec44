"""Whether to trust a camera's certificate. Most cameras sign their own."""

import hashlib
import re
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from stream.errors import BadValue, InkstreamError
from stream.settings.files import read_text
from stream.sources.cameras.feeds import TIMEOUT_SECONDS

_FINGERPRINT = re.compile(r"(?i)(?:sha256[:=])?((?:[0-9a-f]{2}:?){32})")
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----[\w+/=\s]+?-----END CERTIFICATE-----", re.ASCII)


class Trust(NamedTuple):
    """What a camera is trusted by. With neither of the first two, it is the system's authorities."""

    fingerprint: bytes = b""
    """The SHA-256 of its own certificate."""
    certificates: str = ""
    """That certificate, or those of the user's authorities, as PEM."""
    name: str = ""
    """A host that the certificate is made out to."""


def trust_in(host: str, port: int, setting: str, label: str) -> Trust:
    """What a camera is trusted by, given --certificate. Raises if it isn't trusted, before any password is sent."""
    fingerprints, certificates = _named_by(setting)
    try:
        shown, _ = _handshake(host, port, _context(ssl.CERT_NONE))
    except ssl.SSLError:
        raise InkstreamError(f"Can't open {label}: it doesn't speak TLS at that port.") from None
    except (OSError, UnicodeError):
        raise InkstreamError(f"Can't open {label}. Check its address, and that it is on.") from None
    fingerprint = hashlib.sha256(shown).digest()
    if fingerprint in fingerprints:
        own = ssl.DER_cert_to_PEM_cert(shown)
        return Trust(fingerprint, own, _name_in(host, port, own))
    try:
        _handshake(host, port, ssl.create_default_context(cadata=certificates or None))
    except OSError as error:
        cause = "is not the one that --certificate names" if setting else f"isn't trusted ({_reason(error)})"
        raise InkstreamError(
            f"The certificate of {label} {cause}. If it is your camera's, pass --certificate sha256:{fingerprint.hex()}"
        ) from None
    return Trust(certificates=certificates, name=host)


def _named_by(setting: str) -> tuple[set[bytes], str]:
    found = [_FINGERPRINT.fullmatch(word.strip()) for word in setting.split(",")]
    if not setting or all(found):
        return {bytes.fromhex(each[1].replace(":", "")) for each in found if each}, ""
    if setting.lower().startswith("sha256"):
        raise BadValue("--certificate takes a fingerprint of 64 hexadecimal digits after sha256:, or a PEM file.")
    blocks = _PEM.findall(read_text(Path(setting).expanduser()))
    with suppress(ValueError):
        if blocks:
            return {hashlib.sha256(ssl.PEM_cert_to_DER_cert(each)).digest() for each in blocks}, "\n".join(blocks)
    raise BadValue(f"{setting} holds no certificate as PEM.")


def _name_in(host: str, port: int, certificate: str) -> str:
    """The name in a camera's certificate, which FFmpeg insists on. Python reads it only out of a verified one."""
    context = _context(ssl.CERT_REQUIRED)
    context.load_verify_locations(cadata=certificate)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        _, details = _handshake(host, port, context)
    except OSError:
        return host
    subject = (name for part in details.get("subject", ()) for kind, name in part if kind == "commonName")
    alternatives = (name for _, name in details.get("subjectAltName", ()))
    return str(next(alternatives, None) or next(subject, host))


def _context(mode: ssl.VerifyMode) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = mode
    return context


def _handshake(host: str, port: int, context: ssl.SSLContext) -> tuple[bytes, dict[str, Any]]:
    """The certificate that is shown, and what it says."""
    with (
        socket.create_connection((host, port), 2 * TIMEOUT_SECONDS) as plain,
        context.wrap_socket(plain, server_hostname=host) as secure,
    ):
        return secure.getpeercert(binary_form=True) or b"", secure.getpeercert() or {}


def _reason(error: OSError) -> str:
    return str(getattr(error, "verify_message", None) or error.strerror or "no answer").rstrip(".")
