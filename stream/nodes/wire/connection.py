"""A node's connection to the hub, kept up by a thread, so that a busy node is still a live one."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, Self, TypeVar

import zmq

from stream.errors import HubRefused
from stream.nodes.wire.address import Address
from stream.nodes.wire.keys import ClientKeys
from stream.nodes.wire.link import Broken, Malformed, Refused
from stream.nodes.wire.session import NodeRules, Session
from stream.nodes.wire.sockets import Dialer, Socket, arrived, send
from stream.storage.secret import user_secret
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Rules = TypeVar("Rules", bound=NodeRules)
HANDSHAKE_SECONDS = 5  # how long the library waits for a hub, before it carries on without
_PAUSE_SECONDS = 0.05
_SECONDS_TO_ANSWER = 1.5  # before another hub is tried
_QUIET_SECONDS = 2  # a hub that is away for less isn't worth a line


@dataclass(frozen=True)
class Hub:
    """Where a hub is, and the keys that open it."""

    address: Address
    keys: ClientKeys | None = None
    insecure: bool = True
    """Whether pictures may go to a hub on this machine that isn't the user's own."""
    others: tuple[Address, ...] = ()
    """Further hubs that work as one with it."""

    def __str__(self) -> str:
        return ",".join(sorted(map(str, (self.address, *self.others))))

    @classmethod
    def at(cls, address: str, keys: str | os.PathLike[str] | None = None, insecure: bool = True) -> "Hub":
        """The hub at that address, or those at several that have commas between them."""
        first, *others = dict.fromkeys(map(Address.parse, str(address).split(",")))
        return cls(first, ClientKeys.load(Path(keys).expanduser()) if keys else None, insecure, tuple(others))

    def each(self) -> list["Hub"]:
        """Each of the hubs by itself."""
        return [replace(self, address=address, others=()) for address in (self.address, *self.others)]

    def from_next(self) -> "Hub":
        """The same hubs, with the first one last."""
        first, *others = (*self.others, self.address)
        return replace(self, address=first, others=tuple(others))

    def session(self, rules: NodeRules) -> Session:
        secret = "" if self.keys else user_secret()
        is_wary = self.address.says_loopback and not (self.keys or self.insecure)
        return Session(rules, time.perf_counter(), secret, is_wary)


class Connection:
    """Runs `rules` against one hub, and against the next whenever that is lost.

    Other threads reach the rules only through `editing`, `read` and `wait_for`.
    """

    def __init__(
        self, hub: Hub, rules: NodeRules, quiet: bool = False, lock: threading.Condition | None = None
    ) -> None:
        """`quiet` is for a node that has another way to say that the hub is away."""
        self.hub = hub
        self._rules = rules
        self._quiet = quiet
        self.connected = False
        self.trouble = ""
        self._changed = lock or threading.Condition()
        self._failure: BaseException | None = None
        self._closing = False
        self._lost_at = time.perf_counter()
        self._said = ""
        self._thread = threading.Thread(
            target=copy_context().run, args=[self._keep_up], name="hub connection", daemon=True
        )

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        self._wake_sender, self._wake_receiver = socket.socketpair()  # ends the thread's poll early
        self._wake_sender.setblocking(False)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._wake()
        self._thread.join()
        self._wake_sender.close()
        self._wake_receiver.close()

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Change the rules' state; what they have to say then goes out at once, unless they are gathering."""
        with self._changed:
            self.raise_failure()
            yield
            can_wait = self._rules.is_gathering
        if not can_wait:
            self._wake()

    def read(self, find: Callable[[], Value]) -> Value:
        """What `find` returns while the rules stand still."""
        with self._changed:
            return find()

    def wait_for(self, find: Callable[[], Value], seconds: float = TICK_SECONDS) -> Value:
        """What `find` returns once that is true, or when the time is up."""
        deadline = time.perf_counter() + seconds
        with self._changed:
            while True:
                self.raise_failure()
                found = find()
                left = deadline - time.perf_counter()
                if found or left <= 0:
                    return found
                self._changed.wait(min(left, TICK_SECONDS))  # an endless wait ignores Ctrl-C on Windows

    @property
    def absence(self) -> str:
        """What is being waited for while it isn't connected."""
        return f"the hub at {self.hub}" + (f": {self.trouble}" if self.trouble else "")

    def raise_failure(self) -> None:
        """Raise what has ended the connection for good, if anything has."""
        if self._failure:
            raise self._failure

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            self._wake_sender.send(b"!")

    def _keep_up(self) -> None:
        try:
            with zmq.Context() as context:
                while not self._closing:
                    self._run_session(context)
        except Refused as refusal:
            self._failure = HubRefused(f"The hub at {self.hub.address} refused this node: {refusal}.")
        except BaseException as error:
            self._failure = error
        with self._changed:
            self._changed.notify_all()

    def _run_session(self, context: zmq.Context[Socket]) -> None:
        dialer = Dialer(context, self.hub.address, self.hub.keys)
        poller = zmq.Poller()
        for source in (dialer.socket, dialer.events, self._wake_receiver.fileno()):
            poller.register(source, zmq.POLLIN)
        try:
            with self._changed:
                session = self.hub.session(self._rules)
            moves_at = time.perf_counter() + _SECONDS_TO_ANSWER
            while True:
                closing = self._closing
                self._exchange(session, dialer.socket)
                if closing:
                    break
                if self.hub.others and not session.established and time.perf_counter() > moves_at:
                    raise Broken
                ready = dict(poller.poll(int(TICK_SECONDS * 1000)))
                if self._wake_receiver.fileno() in ready:
                    self._wake_receiver.recv(4096)
                if dialer.events in ready and session.established:  # it has hung up
                    self._exchange(session, dialer.socket)
                    raise Broken
                if dialer.events in ready:
                    self.trouble = dialer.handshake_trouble()
            for packet in session.farewell(time.perf_counter()):
                send(dialer.socket, packet)
        except (Broken, Malformed, zmq.Again) as fault:
            # A socket takes no message once its handshake has failed.
            if isinstance(fault, zmq.Again) and dialer.events.poll(int(TICK_SECONDS * 1000)):
                self.trouble = dialer.handshake_trouble()
            elif isinstance(fault, Malformed):
                self.trouble = str(fault)
            self._note(connected=False)
            self.hub = self.hub.from_next()
            time.sleep(_PAUSE_SECONDS)
        finally:
            dialer.close(linger_ms=500 if self.connected else 0)

    def _exchange(self, session: Session, dealer: Socket) -> None:
        with self._changed:
            now = time.perf_counter()
            for packet in arrived(dealer):
                session.receive(packet, now)
            packets = session.outgoing(now)
            self._note(session.established)
            self._changed.notify_all()
        for outgoing in packets:
            send(dealer, outgoing)

    def _note(self, connected: bool) -> None:
        if connected:
            if self._said:
                log.info("Connected to the hub at %s.", self.hub.address)
            self._lost_at = time.perf_counter()
            self._said = self.trouble = ""
        elif not self._quiet and time.perf_counter() - self._lost_at > _QUIET_SECONDS and self._said != self.absence:
            self._said = self.absence
            log.warning("Waiting for %s.", self._said)
        self.connected = connected


class Connections(Generic[Rules]):
    """A connection to each of the hubs, with rules of its own. All the rules stand still together."""

    def __init__(self, hub: Hub, make_rules: Callable[[], Rules]) -> None:
        self.hub = hub
        self.rules = [make_rules() for _ in hub.each()]
        lock = threading.Condition()
        self._all = [Connection(each, rules, lock=lock) for each, rules in zip(hub.each(), self.rules, strict=True)]
        self._open = ExitStack()
        self._turn = 0

    def __enter__(self) -> Self:
        for connection in self._all:
            self._open.enter_context(connection)
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @property
    def connected(self) -> list[Rules]:
        """The rules whose hubs are there."""
        return [rules for rules, connection in zip(self.rules, self._all, strict=True) if connection.connected]

    @property
    def absence(self) -> str:
        return " or ".join(connection.absence for connection in self._all)

    @contextmanager
    def editing(self) -> Iterator[None]:
        """As for one connection."""
        with ExitStack() as stack:
            for connection in self._all:
                stack.enter_context(connection.editing())
            yield

    def wait_for(self, find: Callable[[], Value], seconds: float = TICK_SECONDS) -> Value:
        """As for one connection."""

        def checked() -> Value:
            for connection in self._all:
                connection.raise_failure()
            return find()

        return self._all[0].wait_for(checked, seconds)

    def first(self, find: Callable[[Rules], Value | None], seconds: float = TICK_SECONDS) -> Value | None:
        """What `find` gives for any of the rules, within that time. They take turns at being asked first."""
        self._turn = (self._turn + 1) % len(self.rules)
        in_turn = self.rules[self._turn :] + self.rules[: self._turn]
        return self.wait_for(lambda: next(filter(None, map(find, in_turn)), None), seconds)
