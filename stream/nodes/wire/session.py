"""Each end's way of keeping sessions going. There is no socket or clock here."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Protocol, TypeAlias

import stream
from stream.machine import host_name
from stream.nodes.wire.link import MAX_HEADER_BYTES, PIECE_BYTES, Broken, Link, Packet, Refused, notice
from stream.nodes.wire.messages import REVISION, Bye, Hello, Message, Ping

log = logging.getLogger(__name__)

Peer: TypeAlias = Hashable
MAX_PEERS = 4096


class NodeRules(ABC):
    """What a node does, given what the hub says."""

    @abstractmethod
    def begin(self) -> Hello:
        """The greeting for a new session, in which the hub knows nothing of the one before."""

    @abstractmethod
    def receive(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def outgoing(self, now: float) -> list[Message]: ...

    @property
    def is_gathering(self) -> bool:
        """Whether what it has to say can wait a moment for more. Several messages cost little more than one."""
        return False


class RouterRules(Protocol):
    """What the hub does, given what the nodes say."""

    def join(self, peer: Peer, hello: Hello) -> None: ...
    def leave(self, peer: Peer, orderly: bool) -> None: ...
    def receive(self, peer: Peer, message: Message, now: float) -> None: ...
    def outgoing(self, now: float) -> list[tuple[Peer, Message]]: ...


class Session:
    """A node's end. When a call raises `Broken`, make a new one, on a new connection."""

    def __init__(self, rules: NodeRules, now: float) -> None:
        self._rules = rules
        self._link = Link(now, PIECE_BYTES)
        about = {"revision": REVISION, "release": stream.__version__, "host": host_name(), "process": os.getpid()}
        self._first: list[Message] = [rules.begin().model_copy(update=about)]

    @property
    def established(self) -> bool:
        return self._link.received > 0

    def receive(self, packet: Packet, now: float) -> None:
        message = self._link.unpack(packet, now)
        if isinstance(message, Ping):
            if message.release != stream.__version__:
                raise Refused(f"it is not of this node's release, {stream.__version__}; install one on all nodes")
        elif message:
            self._rules.receive(message, now)

    def outgoing(self, now: float) -> list[Packet]:
        if self._link.silent(now):
            raise Broken
        messages, self._first = self._first, []
        if self.established:
            messages += self._rules.outgoing(now)
        if self._link.owes_ping(now):
            messages.append(_ping())
        return [packet for message in messages for packet in self._link.pack(message, now)]

    def farewell(self, now: float) -> list[Packet]:
        return self._link.pack(Bye(), now)


class SessionRouter:
    """The hub's end of every session. One peer's nonsense ends that peer's session and nothing else."""

    def __init__(self, rules: RouterRules, check: Callable[[Packet, Hello], None] = lambda *_: None) -> None:
        """`check` is given each session's first packet, and may refuse it."""
        self._rules = rules
        self._check = check
        self._links: dict[Peer, Link] = {}
        self._packets: list[tuple[Peer, Packet]] = []
        self._checked_at = 0.0

    def receive(self, peer: Peer, packet: Packet, now: float) -> None:
        try:
            if peer in self._links:
                self._deliver(peer, self._links[peer].unpack(packet, now), now)
            else:
                self._admit(peer, packet, now)
        except Broken:
            self.drop(peer)
            self._packets.append((peer, notice(None)))
        except Refused as refusal:
            log.warning("Refused a node: %r", str(refusal))
            self.drop(peer)
            self._packets.append((peer, notice(str(refusal))))

    def drop(self, peer: Peer, orderly: bool = False) -> None:
        if self._links.pop(peer, None):
            self._rules.leave(peer, orderly)

    def outgoing(self, now: float) -> list[tuple[Peer, Packet]]:
        if now - self._checked_at >= 0.1:
            self._checked_at = now
            for peer, link in list(self._links.items()):
                if link.silent(now):
                    self.drop(peer)
                elif link.owes_ping(now):
                    self._send(peer, _ping(), now)
        for peer, message in self._rules.outgoing(now):
            self._send(peer, message, now)
        packets, self._packets = self._packets, []
        return packets

    def _admit(self, peer: Peer, packet: Packet, now: float) -> None:
        link = Link(now, MAX_HEADER_BYTES)
        message = link.unpack(packet, now)
        if not message or not isinstance(message, Hello):
            raise Refused("a session must begin with hello")
        if len(self._links) >= MAX_PEERS:
            raise Refused(f"the hub already has {MAX_PEERS} nodes")
        _check_release(message)
        self._check(packet, message)
        self._rules.join(peer, message)
        self._links[peer] = link
        self._send(peer, _ping(), now)

    def _deliver(self, peer: Peer, message: Message | None, now: float) -> None:
        if message and isinstance(message, Bye):
            self.drop(peer, orderly=True)
        elif message and not isinstance(message, Ping):
            self._rules.receive(peer, message, now)

    def _send(self, peer: Peer, message: Message, now: float) -> None:
        if link := self._links.get(peer):
            self._packets += [(peer, packet) for packet in link.pack(message, now)]


def _ping() -> Ping:
    return Ping(release=stream.__version__)


def _check_release(hello: Hello) -> None:
    """Refuse a node of another release. Any program may view, ask or be a sink, if it speaks our revision."""
    is_public = hello.role in ("viewer", "sink", "client") and not hello.submits
    releases = ("", stream.__version__) if is_public else (stream.__version__,)
    if hello.revision != REVISION or hello.release not in releases:
        raise Refused(f"this {hello.role} is of another release than the hub; install {stream.__version__} on it")
