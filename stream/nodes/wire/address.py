"""Addresses as users write them."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from stream.errors import BadValue, InkstreamError, brief
from stream.text import without_secrets

_HOST_AND_PORT = re.compile(r"(?:(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.*-]*)):)?(?P<port>[0-9]{1,5}|\*)")


@dataclass(frozen=True)
class Address:
    """A host and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read `tcp://HOST:PORT`, `HOST:PORT`, or a port alone, which means loopback."""
        found = _HOST_AND_PORT.fullmatch(str(text).strip().removeprefix("tcp://").removesuffix("/"))
        if not found or (found["port"] != "*" and int(found["port"]) > 65535):
            raise BadValue(
                f"{without_secrets(str(text))[:100]!r} is not an address. Write HOST:PORT, such as tcp://127.0.0.1:5555."
            )
        host = found["v6"] or found["host"] or "127.0.0.1"
        return cls("0.0.0.0" if host == "*" else host, 0 if found["port"] == "*" else int(found["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_v6 else f"{self.host}:{self.port}"

    @property
    def is_v6(self) -> bool:
        return ":" in self.host

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.numeric().host).is_loopback

    @property
    def says_loopback(self) -> bool:
        """Whether it is loopback, as far as that is plain without asking a name server."""
        return bool(re.fullmatch(r"localhost|127\.[\d.]+|::1", self.host))

    def numeric(self) -> "Address":
        """The address with the host's name looked up, as binding needs."""
        try:
            return self if self.is_v6 else Address(socket.gethostbyname(self.host), self.port)
        except (OSError, UnicodeError):
            raise InkstreamError(f"Can't find the host {brief(self.host)}.") from None
