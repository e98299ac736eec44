"""Each end's way of keeping sessions going. There is no socket or clock here."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol, TypeAlias

import stream
from stream.machine import host_name
from stream.nodes.wire.link import MAX_HEADER_BYTES, PIECE_BYTES, Broken, Link, Packet, Refused, notice
from stream.nodes.wire.messages import REVISION, Bye, Challenge, Hello, Message, Ping, Proof
from stream.storage.secret import is_same, proof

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

    def join(self, peer: Peer, hello: Hello, now: float) -> None: ...
    def leave(self, peer: Peer, orderly: bool, heard_at: float) -> None: ...
    def receive(self, peer: Peer, message: Message, now: float) -> None: ...
    def outgoing(self, now: float) -> list[tuple[Peer, Message]]: ...


class Session:
    """A node's end. When a call raises `Broken`, make a new one, on a new connection.

    `secret` answers a private hub's challenge. With `is_wary`, no picture goes to a hub that doesn't know it too.
    """

    def __init__(self, rules: NodeRules, now: float, secret: str = "", is_wary: bool = False) -> None:
        self._rules = rules
        self._secret = secret
        self._link = Link(now, PIECE_BYTES)
        about = {"revision": REVISION, "release": stream.__version__, "host": host_name(), "process": os.getpid()}
        hello = rules.begin().model_copy(update=about)
        self._first: list[Message] = [hello]
        self._needs_proof = is_wary and (hello.role == "capture" or hello.submits)
        self.established = False

    def receive(self, packet: Packet, now: float) -> None:
        message = self._link.unpack(packet, now)
        if isinstance(message, Challenge):
            self._first.append(Proof(proof=proof(self._secret, "node", *self._link.tokens)))
        elif isinstance(message, Ping):
            if message.release != stream.__version__:
                raise Refused(f"it is not of this node's release, {stream.__version__}; install one on all nodes")
            if self._needs_proof and not is_same(message.proof, proof(self._secret, "hub", *self._link.tokens)):
                raise Refused("it is another user's hub, and gets pictures only if you pass --insecure")
            self._needs_proof = False
            self.established = True
        elif message and not self._needs_proof:
            self.established = True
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


def _without_key(_: Packet, hello: Hello) -> Hello:
    return hello.model_copy(update={"sender": "", "sees_all": True})


class Door(NamedTuple):
    """Who is let into a hub."""

    identify: Callable[[Packet, Hello], Hello] = _without_key
    """Is given each session's first packet, and may refuse it."""
    secret: str = ""
    """The user's, by which their nodes know the hub."""
    is_private: bool = False
    """Whether a node must know the secret too."""


class SessionRouter:
    """The hub's end of every session. One peer's nonsense ends that peer's session and nothing else."""

    def __init__(self, rules: RouterRules, door: Door | None = None) -> None:
        self._rules = rules
        self._door = door or Door()
        self._challenged: dict[Peer, Hello] = {}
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
        if (link := self._links.pop(peer, None)) and not self._challenged.pop(peer, None):
            self._rules.leave(peer, orderly, link.heard_at)

    def outgoing(self, now: float) -> list[tuple[Peer, Packet]]:
        if now - self._checked_at >= 0.1:
            self._checked_at = now
            for peer, link in list(self._links.items()):
                if link.silent(now):
                    self.drop(peer)
                elif link.owes_ping(now) and peer not in self._challenged:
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
        self._challenged[peer] = self._door.identify(packet, message)
        self._links[peer] = link
        if self._door.is_private:
            self._send(peer, Challenge(), now)
        else:
            self._let_in(peer, now)

    def _let_in(self, peer: Peer, now: float) -> None:
        self._rules.join(peer, self._challenged[peer], now)
        del self._challenged[peer]
        self._send(peer, Ping(release=stream.__version__, proof=self._proof("hub", peer)), now)

    def _proof(self, speaker: str, peer: Peer) -> str:
        return proof(self._door.secret, speaker, *reversed(self._links[peer].tokens)) if self._door.secret else ""

    def _deliver(self, peer: Peer, message: Message | None, now: float) -> None:
        if message and isinstance(message, Bye):
            self.drop(peer, orderly=True)
        elif message is None or isinstance(message, Ping):
            return
        elif peer not in self._challenged:
            self._rules.receive(peer, message, now)
        elif isinstance(message, Proof) and is_same(message.proof, self._proof("node", peer)):
            self._let_in(peer, now)
        else:
            raise Refused("the hub is private to the user who started it; to share it, give it --keys or --insecure")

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
