"""Each end's way of keeping sessions going. There is no socket or clock here."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Protocol, TypeAlias

from stream.wire.link import MAX_HEADER_BYTES, PIECE_BYTES, Broken, Link, Packet, Refused, notice
from stream.wire.messages import Bye, Hello, Letter, Ping

log = logging.getLogger(__name__)

Peer: TypeAlias = Hashable
MAX_PEERS = 4096


class NodeRules(ABC):
    """What a node does, given what the hub says."""

    @abstractmethod
    def begin(self) -> Hello:
        """A new session starts: the hub knows nothing of the one before."""

    @abstractmethod
    def receive(self, letter: Letter, now: float) -> None: ...

    @abstractmethod
    def outgoing(self, now: float) -> list[Letter]: ...


class HubRules(Protocol):
    def join(self, peer: Peer, hello: Hello) -> None: ...
    def leave(self, peer: Peer, orderly: bool) -> None: ...
    def receive(self, peer: Peer, letter: Letter, now: float) -> None: ...
    def outgoing(self, now: float) -> list[tuple[Peer, Letter]]: ...


class Session:
    """A node's end. When a call raises `Broken`, make a new one, on a new connection."""

    def __init__(self, rules: NodeRules, now: float) -> None:
        self._rules = rules
        self._link = Link(now, PIECE_BYTES)
        self._first = [Letter(rules.begin())]

    @property
    def established(self) -> bool:
        return self._link.received > 0

    def receive(self, packet: Packet, now: float) -> None:
        letter = self._link.unpack(packet, now)
        if letter and not isinstance(letter.message, Ping):
            self._rules.receive(letter, now)

    def outgoing(self, now: float) -> list[Packet]:
        if self._link.silent(now):
            raise Broken
        letters, self._first = self._first + (self._rules.outgoing(now) if self.established else []), []
        if not letters and self._link.owes_ping(now):
            letters = [Letter(Ping())]
        return [packet for letter in letters for packet in self._link.pack(letter, now)]

    def farewell(self, now: float) -> list[Packet]:
        return self._link.pack(Letter(Bye()), now)


class Switchboard:
    """The hub's end of every session. One peer's nonsense ends that peer's session and nothing else."""

    def __init__(self, rules: HubRules) -> None:
        self._rules = rules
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
                    self._send(peer, Letter(Ping()), now)
        for peer, letter in self._rules.outgoing(now):
            self._send(peer, letter, now)
        packets, self._packets = self._packets, []
        return packets

    def _admit(self, peer: Peer, packet: Packet, now: float) -> None:
        link = Link(now, MAX_HEADER_BYTES)
        letter = link.unpack(packet, now)
        if not letter or not isinstance(letter.message, Hello):
            raise Refused("a session must begin with hello")
        if len(self._links) >= MAX_PEERS:
            raise Refused(f"the hub already has {MAX_PEERS} nodes")
        self._rules.join(peer, letter.message)
        self._links[peer] = link
        self._send(peer, Letter(Ping()), now)

    def _deliver(self, peer: Peer, letter: Letter | None, now: float) -> None:
        if letter and isinstance(letter.message, Bye):
            self.drop(peer, orderly=True)
        elif letter and not isinstance(letter.message, Ping):
            self._rules.receive(peer, letter, now)

    def _send(self, peer: Peer, letter: Letter, now: float) -> None:
        if link := self._links.get(peer):
            self._packets += [(peer, packet) for packet in link.pack(letter, now)]
