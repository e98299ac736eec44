"""Lossless subscribers at the hub: who they are, and how far each has read each run.

A subscriber has one name for as long as its program runs. So a program that starts again is a newcomer, and it takes
the place of whichever subscriber was last heard of before it came.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from stream.nodes.wire.messages import Audience, Hello, ResultMessage
from stream.nodes.wire.session import Peer

MAX_READERS = 64
LOST_SECONDS, LEFT_SECONDS = 30, 10  # for which a run waits for a node that was lost, or that said goodbye
REDIAL_SECONDS = 2  # within which a node that is alive has a new session
_NEW_SECONDS = 6  # the hub may take nearly so long to notice that a newcomer's forerunner is gone
_REMEMBERED = 1000


@dataclass
class Reader:
    """A lossless subscriber, which is away while it has no `peer`."""

    hello: Hello
    peer: Peer | None = None
    joined_at: float = -math.inf
    heard_at: float = -math.inf
    left_at: float = 0.0
    said_goodbye: bool = False

    def watches(self, name: str) -> bool:
        return self.hello.only in (None, name)

    def is_overdue(self, now: float) -> bool:
        return self.peer is None and now - self.left_at >= (LEFT_SECONDS if self.said_goodbye else LOST_SECONDS)

    def yields_to(self, other: "Reader", now: float) -> bool:
        """Whether that one may be this one's program, started again."""
        is_gone = self.peer is None and (self.said_goodbye or now - self.left_at >= REDIAL_SECONDS)
        return is_gone and other is not self and other.joined_at >= self.heard_at


class Roster:
    """The lossless subscribers that a hub has heard of, by their names."""

    def __init__(self) -> None:
        self._readers: dict[str, Reader] = {}
        self.present: dict[Peer, Reader] = {}

    def join(self, peer: Peer, hello: Hello, now: float) -> None:
        reader = self.named(hello.reader, now)
        self.present.pop(reader.peer, None)  # its last session may not have timed out yet
        self.present[peer] = reader
        reader.hello = hello
        reader.peer = peer
        if reader.joined_at == -math.inf:
            reader.joined_at = now

    def leave(self, peer: Peer, orderly: bool, heard_at: float, now: float) -> None:
        if reader := self.present.pop(peer, None):
            reader.peer = None
            reader.heard_at = heard_at
            reader.left_at = now
            reader.said_goodbye = orderly

    def named(self, name: str, now: float) -> Reader:
        """A subscriber. One that only a capture node remembers counts as lost just now."""
        if name not in self._readers and len(self._readers) >= _REMEMBERED:
            del self._readers[next(each for each, reader in self._readers.items() if reader.peer is None)]
        return self._readers.setdefault(name, Reader(Hello(role="sink", reader=name), left_at=now))

    def of(self, stream: str) -> list[Reader]:
        """Those that are there, and read that stream."""
        return [reader for reader in self.present.values() if reader.watches(stream)]

    def last_audience(self, stream: str, now: float) -> Audience:
        """Who may have been reading a run whose capture node has forgotten them."""
        known = [each for each in self._readers.values() if each.joined_at > -math.inf and each.watches(stream)]
        away = [each for each in known if each.peer is None and not each.is_overdue(now)][-MAX_READERS:]
        return Audience(has_sink=True, newcomers=tuple(each.hello.reader for each in away))


@dataclass
class _Seat:
    reader: Reader
    is_new: bool
    through: int = -1
    """The last index that it has confirmed."""
    sent: int = -1
    sent_to: Peer | None = None


class Reading:
    """One run's results, from the oldest that one of its subscribers has yet to confirm."""

    def __init__(self, audience: Audience, roster: Roster, now: float) -> None:
        names = *audience.readers, *audience.newcomers
        self._seats = {name: _Seat(roster.named(name, now), name in audience.newcomers) for name in names}
        self._unread: deque[ResultMessage] = deque()
        self.size = 0
        """The bytes of those results."""

    @property
    def has_readers(self) -> bool:
        return bool(self._seats)

    @property
    def is_awaiting_one(self) -> bool:
        return any(seat.reader.peer is None for seat in self._seats.values())

    @property
    def first_unread(self) -> float:
        """The index of the oldest result that is held, or infinity."""
        return self._unread[0].origin.index if self._unread else math.inf

    def audience(self, has_sink: bool) -> Audience:
        return Audience(
            has_sink=has_sink,
            readers=tuple(name for name, seat in self._seats.items() if not seat.is_new),
            newcomers=tuple(name for name, seat in self._seats.items() if seat.is_new),
        )

    def add(self, result: ResultMessage) -> None:
        if self._seats:
            self._unread.append(result)
            self.size += result.size

    def seat(self, present: list[Reader], held: Iterable[ResultMessage], now: float) -> None:
        """Let newcomers in, each in the place of one that is gone if it can be. A first one gets what is `held`."""
        was_empty = not self._seats
        for reader in present:
            if len(self._seats) < MAX_READERS:
                self._seats.setdefault(reader.hello.reader, _Seat(reader, is_new=True))
        for result in held if was_empty and self._seats else ():
            self.add(result)
        for name, seat in list(self._seats.items()):
            newcomers = (other for other in self._seats.values() if other.is_new)
            if heir := next((other for other in newcomers if seat.reader.yields_to(other.reader, now)), None):
                heir.is_new = False
                del self._seats[name]
        if not self.is_awaiting_one:
            for seat in self._seats.values():
                seat.is_new &= now - seat.reader.joined_at < _NEW_SECONDS
        self._release()

    def give_up(self, now: float, needs_one: bool) -> list[tuple[Reader, int]]:
        """Stop waiting for those that are overdue. Returns each that lacks a result, with the first such index."""
        missed = []
        for name, seat in list(self._seats.items()):
            lacking = (each.origin.index for each in self._unread if each.origin.index > seat.through)
            is_spare = len(self._seats) > 1 or not needs_one
            if is_spare and seat.reader.is_overdue(now) and (first := next(lacking, None)) is not None:
                del self._seats[name]
                missed.append((seat.reader, first))
        self._release()
        return missed

    def confirm(self, reader: Reader, through: int) -> None:
        if seat := self._seats.get(reader.hello.reader):
            seat.through = max(seat.through, min(through, seat.sent))
            self._release()

    def unsent(self) -> list[tuple[Peer, ResultMessage]]:
        """What each subscriber has yet to be sent. A new session gets all that is unconfirmed again."""
        messages: list[tuple[Peer, ResultMessage]] = []
        for seat in self._seats.values():
            if seat.sent_to != seat.reader.peer:
                seat.sent_to = seat.reader.peer
                seat.sent = seat.through
            if seat.sent_to is not None and self._unread and self._unread[-1].origin.index > seat.sent:
                messages += [(seat.sent_to, each) for each in self._unread if each.origin.index > seat.sent]
                seat.sent = self._unread[-1].origin.index
        return messages

    def clear(self) -> None:
        self._unread.clear()
        self.size = 0

    def _release(self) -> None:
        through = min((seat.through for seat in self._seats.values()), default=math.inf)
        while self._unread and self._unread[0].origin.index <= through:
            self.size -= self._unread.popleft().size
