"""TLS connections to cameras, and whether to trust their certificates. Most cameras sign their own."""

import hashlib
import re
import socket
import ssl
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from stream.errors import BadValue, InkstreamError
from stream.settings.files import read_text
from stream.sources.cameras.feeds import CONNECTING_SECONDS

_FINGERPRINT = re.compile(r"(?i)(?:sha256[:=])?((?:[0-9a-f]{2}:?){32})")
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----[\w+/=\s]+?-----END CERTIFICATE-----", re.ASCII)

# OpenSSL's own list, since Python's leaves out static RSA, which is all that some cameras have.
_CIPHERS = "DEFAULT:@SECLEVEL=2"


class Trust:
    """The certificates that --certificate pins, and the authorities: those that it names, or else the system's."""

    def __init__(self, setting: str, label: str) -> None:
        self._setting = setting
        self._label = label
        self._fingerprints, self._certificates = _named_by(setting)

    def connect(self, host: str, port: int) -> ssl.SSLSocket:
        """A connection whose certificate is trusted. Raises `InkstreamError` if it isn't, and `OSError`."""
        if self._fingerprints:
            connection = self._unverified(host, port)
            if self.pins(connection):
                return connection
            connection.close()
        try:
            return _handshake(host, port, self._verifying)
        except ssl.SSLError as error:
            reason = str(getattr(error, "verify_message", error.reason)).rstrip(".")
        with self._unverified(host, port) as connection:
            fingerprint = _fingerprint_of(connection).hex()
        cause = f"isn't trusted ({reason})"
        if self._setting:
            cause = f"is not the one that --certificate names, and {cause}"
        raise InkstreamError(
            f"The certificate of {self._label} {cause}. If it is your camera's, pass --certificate sha256:{fingerprint}"
        )

    def pins(self, connection: ssl.SSLSocket) -> bool:
        """Whether the user has named this very certificate, so that its dates and names don't matter."""
        return _fingerprint_of(connection) in self._fingerprints

    def authorities(self) -> str:
        """The trusted authorities as PEM. Those in a folder of the system's are among them once `connect` used them."""
        return self._certificates or "".join(map(ssl.DER_cert_to_PEM_cert, self._verifying.get_ca_certs(True)))

    @cached_property
    def _verifying(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cadata=self._certificates or None)
        context.set_ciphers(_CIPHERS)
        return context

    def _unverified(self, host: str, port: int) -> ssl.SSLSocket:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.set_ciphers(_CIPHERS)
        try:
            return _handshake(host, port, context)
        except ssl.SSLError:
            raise InkstreamError(f"Can't open {self._label}: it doesn't speak TLS 1.2 or later at that port.") from None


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


def _handshake(host: str, port: int, context: ssl.SSLContext) -> ssl.SSLSocket:
    with socket.create_connection((host, port), CONNECTING_SECONDS) as plain:
        return context.wrap_socket(plain, server_hostname=host)


def _fingerprint_of(connection: ssl.SSLSocket) -> bytes:
    return hashlib.sha256(connection.getpeercert(binary_form=True) or b"").digest()
