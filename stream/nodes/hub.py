"""The hub's process: one socket, and the loop that feeds its rules."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import zmq

from stream.errors import InkstreamError
from stream.image.files import fingerprint
from stream.nodes.rules.client import QuestionRules
from stream.nodes.rules.hub import HubRules
from stream.nodes.wire.address import Address
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.keys import identified
from stream.nodes.wire.link import Packet
from stream.nodes.wire.messages import Ask, Hello, Status
from stream.nodes.wire.session import Door, SessionRouter
from stream.nodes.wire.sockets import Socket, arrived, send, user_of
from stream.storage.secret import user_secret
from stream.waiting import TICK_SECONDS, in_background

_PATIENCE_SECONDS = 1.9

_choosing = threading.Lock()
_chosen: Counter[Address] = Counter()


def serve(
    socket: Socket, stop: threading.Event, report: Callable[[Status], None] | None = None, insecure: bool = False
) -> None:
    """Be the hub until `stop`. `report` is given the status a few times a second.

    Unless the socket has keys or it is `insecure`, only the nodes of this user are let in.
    """
    rules = HubRules()
    door = Door(_identify_by_key) if socket.curve_server else Door(secret=user_secret(), is_private=not insecure)
    router = SessionRouter(rules, door)
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    reported_at = 0.0
    while not stop.is_set():
        poller.poll(int(TICK_SECONDS * 1000))
        now = time.perf_counter()
        for peer, *packet in arrived(socket):
            router.receive(bytes(peer), packet, now)
        while _send_all(socket, router, now):
            pass
        if report and now - reported_at > TICK_SECONDS:
            reported_at = now
            report(rules.status(now))


def _identify_by_key(packet: Packet, hello: Hello) -> Hello:
    return identified(user_of(packet), hello)


def _send_all(socket: Socket, router: SessionRouter, now: float) -> bool:
    """Send all that is due. Returns whether a peer turned out to be gone, whose work must be handed out again."""
    gone = set()
    for peer, packet in router.outgoing(now):
        if peer not in gone:
            try:
                send(socket, [peer, *packet])
            except zmq.ZMQError as error:
                if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                    raise
                gone.add(peer)
                router.drop(peer)
    return bool(gone)


def least_busy_first(hub: Hub, name: str) -> Hub:
    """The hubs in the order in which a new stream of that name should try them."""
    if not hub.others:
        return hub
    answers = ask_each(hub).items()
    streams = {address: len(status.streams) if isinstance(status, Status) else math.inf for address, status in answers}
    with _choosing:
        # Streams of this process may have yet to join. Those of others that start at this moment part by their names.
        first, *others = sorted(
            streams, key=lambda each: (max(streams[each], _chosen[each]), fingerprint(f"{name} {each}".encode()))
        )
        _chosen[first] += 1
    return replace(hub, address=first, others=tuple(others))


def ask_each(hub: Hub) -> dict[Address, Status | InkstreamError]:
    """Each hub's status, or why it has given none."""
    asking = {each.address: in_background(partial(ask_status, each)) for each in hub.each()}
    answers: dict[Address, Status | InkstreamError] = {}
    for address, answer in asking.items():
        try:
            answers[address] = answer.result()
        except InkstreamError as error:
            answers[address] = error
    return answers


def ask_status(hub: Hub, seconds: float = _PATIENCE_SECONDS) -> Status:
    """Ask a hub how it is doing. Raises if it doesn't answer in time."""
    rules = QuestionRules(Ask())
    with Connection(hub, rules) as connection:
        answer = connection.wait_for(lambda: rules.answer, seconds)
        if not isinstance(answer, Status):
            raise InkstreamError(f"There is no answer from {connection.absence}.")
        return answer
