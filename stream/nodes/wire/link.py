"""One session between a node and the hub: messages arrive whole, once and in order, or the session breaks.

Loss, reordering, silence and a restart all end the same way, in a new session. So the rules above have
only that one fault to deal with.
"""

import secrets
from collections.abc import Sequence
from typing import Any, TypeAlias

import msgpack
from pydantic import ValidationError

from stream.nodes.wire.messages import (
    MAX_BODY_BYTES,
    DoneMessage,
    Found,
    FrameMessage,
    JobMessage,
    Message,
    ResultMessage,
    any_message,
)

PROTOCOL = 1
PING_SECONDS = 0.5
SILENCE_SECONDS = 4.0
# A frame travels in pieces, and each serves as a heartbeat. So a slow link is never mistaken for a dead one.
PIECE_BYTES = 256 << 10
MAX_HEADER_BYTES = 96 << 10  # towards the hub, whose own headers can be as long as a piece

Packet: TypeAlias = Sequence[Any]  # an envelope, then at most one piece


class Broken(Exception):
    """This session is over; a new one may work."""


class Refused(Exception):
    """This session is over, and a new one would fare no better."""


class Malformed(Refused):
    """What came breaks the protocol. The hub refuses such a node; a node tries such a hub again."""


def notice(reason: str | None) -> Packet:
    """A packet outside any session: start again or, with a reason, give up. Its form never changes."""
    return [msgpack.packb([0, reason])]


class Link:
    """One end of a session. It numbers the packets that go out, and checks and joins those that come in."""

    def __init__(self, now: float, max_header: int) -> None:
        self.heard_at = self._spoke_at = now
        self._max_header = max_header
        self._token = secrets.randbits(48)
        self._their_token: object = None
        self._sent = self.received = 0
        self._arriving: Message | None = None
        self._pieces: list[list[memoryview]] = []
        self._missing = 0

    @property
    def tokens(self) -> tuple[object, object]:
        """This end's token and the other's. Both are drawn anew for each session."""
        return self._token, self._their_token

    def silent(self, now: float) -> bool:
        return now - self.heard_at > SILENCE_SECONDS

    def owes_ping(self, now: float) -> bool:
        return now - self._spoke_at >= PING_SECONDS

    def pack(self, message: Message, now: float) -> list[Packet]:
        """The message's header, and then its parts in pieces."""
        self._spoke_at = now
        packets: list[Packet] = [[self._envelope(message.model_dump())]]
        for part in message.parts:
            for piece in part.pieces:
                for start in range(0, len(piece), PIECE_BYTES):
                    packets.append([self._envelope(None), piece[start : start + PIECE_BYTES]])
        return packets

    def unpack(self, packet: Packet, now: float) -> Message | None:
        """The message that this packet completes, if it completes one."""
        token, serial, header = self._open(packet)
        if serial == 0 and self.received == 0:
            self._their_token = token
        if token != self._their_token or serial > self.received:
            raise Broken
        if serial < self.received:
            return None
        self.received += 1
        self.heard_at = now
        if self._arriving is None and len(packet) == 1:
            self._arriving = _validated(header)
        elif self._arriving is not None and len(packet) == 2 and 0 < len(packet[1]) <= self._missing:
            self._pieces[-1].append(memoryview(packet[1]))
            self._missing -= len(packet[1])
        else:
            raise Malformed("the bytes that followed a header don't match it")
        if self._missing:
            return None
        if len(self._pieces) < len(self._arriving.parts):
            self._missing = self._arriving.parts[len(self._pieces)].size
            self._pieces.append([])
            return None
        message, self._arriving = self._arriving, None
        pieces, self._pieces = self._pieces, []
        parts = [part.with_pieces(own) for part, own in zip(message.parts, pieces, strict=True)]
        return message.with_parts(parts) if parts else message

    def _envelope(self, header: object) -> bytes:
        self._sent += 1
        envelope: bytes = msgpack.packb([PROTOCOL, self._token, self._sent - 1, header])
        return envelope

    def _open(self, packet: Packet) -> tuple[int, int, object]:
        if len(packet[0]) > self._max_header:
            raise Malformed(f"a header is past the limit of {self._max_header} bytes")
        try:
            envelope = msgpack.unpackb(packet[0])
        except (ValueError, TypeError):
            envelope = None
        match envelope:
            case [0, None]:
                raise Broken
            case [0, str(reason)]:
                raise Refused(reason[:300])
            case [int(version), *_] if version != PROTOCOL:
                raise Refused(f"protocol version {version} met version {PROTOCOL}; install one release on all nodes")
            case [int(), int(token), int(serial), header]:
                return token, serial, header
        raise Malformed("that was not an inkstream message")


def _validated(header: object) -> Message:
    try:
        message = any_message().validate_python(header)
    except ValidationError as invalid:
        problem = invalid.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise Malformed(f"a header is invalid at {where[:100]!r}: {problem['msg'][:200]!r}") from None
    if message.parts and not isinstance(message, FrameMessage | JobMessage | DoneMessage | ResultMessage | Found):
        raise Malformed("that kind of message has no parts")
    if message.size > MAX_BODY_BYTES:
        raise Malformed(f"a message is past the limit of {MAX_BODY_BYTES} bytes")
    return message
