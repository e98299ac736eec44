"""TLS on loopback in front of a plain server, for https://, rtsps:// and rtmps:// alike.

tls_server.py PORT PLAIN_PORT PEM [CIPHERS]
"""

import asyncio
import ssl
import sys
from contextlib import closing, suppress


async def copy(reader, writer, start=b""):
    with suppress(OSError), closing(writer):
        writer.write(start)
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def serve(reader, writer):
    with suppress(OSError), closing(writer):
        if start := await reader.read(1 << 16):  # a look at the certificate must not use up a server of one connection
            plain_reader, plain_writer = await asyncio.open_connection("127.0.0.1", int(sys.argv[2]))
            await asyncio.gather(copy(reader, plain_writer, start), copy(plain_reader, writer))


async def main():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(sys.argv[3])
    if sys.argv[4:]:
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(sys.argv[4])
    server = await asyncio.start_server(serve, "127.0.0.1", int(sys.argv[1]), ssl=context)
    print("ready", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
