"""A TCP relay on loopback that passes a server's bytes on late, and stalls once for two seconds."""

import queue
import socket
import threading
import time
from contextlib import contextmanager, suppress


@contextmanager
def slow_link(port, lag, stall_at):
    """Gives the relay's own port. It takes one connection."""

    def read(source, waiting):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                waiting.put((time.time(), data))
        waiting.put((0, b""))

    def write(waiting, target, lag, stall):
        with suppress(OSError), target:
            while (item := waiting.get())[1]:
                due = item[0] + lag
                time.sleep(max(0, (stall + 2 if stall < due < stall + 2 else due) - time.time()))
                target.sendall(item[1])

    def relay():
        with suppress(OSError):
            client, server = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for source, target, *timing in ((client, server, 0, 0), (server, client, lag, time.time() + stall_at)):
                waiting = queue.Queue()
                threading.Thread(target=read, args=(source, waiting), daemon=True).start()
                threading.Thread(target=write, args=(waiting, target, *timing), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield listener.getsockname()[1]
