"""The two ZeroMQ sockets: the hub's ROUTER, and the DEALER that every other node dials it with."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from stream.errors import BadValue, InkstreamError
from stream.nodes.wire.address import Address
from stream.nodes.wire.keys import ClientKeys, guarding
from stream.nodes.wire.link import PIECE_BYTES, Packet, Refused

Socket = zmq.Socket[bytes]

_MAX_PART = PIECE_BYTES + 1024  # CURVE adds a little
_LAST, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_HANDSHAKE_EVENTS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@contextmanager
def listening(address: Address, keys: Path | None, insecure: bool) -> Iterator[tuple[Socket, Address]]:
    """The hub's socket, and the address that it got."""
    if not (keys or insecure or address.is_loopback):
        raise BadValue(
            f"{address} is open to other machines. Pass --keys with a folder from inkstream keygen, or --insecure."
        )
    with zmq.Context() as context, _socket(context, zmq.ROUTER, address) as socket, ExitStack() as stack:
        socket.router_mandatory = True
        socket.rcvhwm = 64
        socket.sndhwm = 1 << 15  # credit bounds the bytes; this stops only a peer that never reads
        if keys:
            stack.enter_context(guarding(socket, keys))
        try:
            socket.bind(f"tcp://{address.numeric()}")
        except zmq.ZMQError as error:
            raise InkstreamError(f"Can't listen on {address}: {zmq.strerror(error.errno or 0)}.") from None
        yield socket, Address.parse(socket.getsockopt_string(zmq.LAST_ENDPOINT))


class Dialer:
    """One connection to the hub. Closing it discards whatever it still holds."""

    def __init__(self, context: zmq.Context[Socket], address: Address, keys: ClientKeys | None) -> None:
        self.socket = _socket(context, zmq.DEALER, address)
        self.socket.sndhwm = self.socket.rcvhwm = 0  # credit bounds both, in bytes
        self._keyed = keys is not None
        if keys:
            keys.secure(self.socket)
        self.events: Socket = self.socket.get_monitor_socket(_HANDSHAKE_EVENTS | zmq.EVENT_DISCONNECTED)
        try:
            self.socket.connect(f"tcp://{address}")
        except zmq.ZMQError as error:
            self.close()
            raise BadValue(f"Can't dial {address}: {zmq.strerror(error.errno or 0)}.") from None

    def handshake_trouble(self) -> str:
        """Read from `events` why a handshake failed. Raises `Refused` if trying again can't help."""
        event = recv_monitor_message(self.events)
        if event["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise Refused("this node's key is not among the hub's allowed keys")
        if event["value"] == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            raise Refused("the hub uses no keys, so drop --keys" if self._keyed else "the hub needs --keys")
        # A hub that can't decrypt a greeting just hangs up, as one that is dying does.
        cause = "hub.key here may not be its key" if self._keyed else "it may need --keys"
        return f"it hangs up during the handshake; {cause}"

    def close(self, linger_ms: int = 0) -> None:
        self.socket.disable_monitor()
        self.events.close(0)
        self.socket.close(linger_ms)


def send(socket: Socket, packet: Packet) -> None:
    """Send a packet, or raise `zmq.Again` if that would have to wait."""
    for position, frame in enumerate(packet, 1):
        socket.send(frame, _MORE if position < len(packet) else _LAST)  # copying a piece costs less than tracking it


def arrived(socket: Socket, most: int = 256) -> Iterator[list[memoryview]]:
    """The packets that wait on the socket, up to a number that leaves time for everything else."""
    for _ in range(most):
        try:
            frames = [socket.recv(_LAST, copy=False)]
        except zmq.Again:
            return
        while frames[-1].more:
            frames.append(socket.recv(copy=False))
        yield [frame.buffer for frame in frames]


def user_of(packet: Packet) -> str:
    """What the hub's guard said of the connection that a packet `arrived` on. No peer can set it."""
    try:
        return str(packet[0].obj.get("User-Id"))
    except zmq.ZMQError:
        return ""


def _socket(context: zmq.Context[Socket], kind: int, address: Address) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = address.is_v6
    socket.maxmsgsize = _MAX_PART
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30  # frees the queue of a machine that vanished
    return socket
