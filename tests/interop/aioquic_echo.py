"""An aioquic echo server and its client, both on loopback.

Prints the server's address, reads the port of a relay from standard input, and
sends data to the server and back through that relay.
"""

import asyncio
import datetime
import os
import sys

from aioquic.asyncio import connect, serve
from aioquic.quic.configuration import QuicConfiguration
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

SIZE = 500_000
NAME = "echo.invalid"


def configurations():
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, NAME)])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(NAME)]), False)
        .sign(key, hashes.SHA256())
    )
    server = QuicConfiguration(
        is_client=False,
        alpn_protocols=["echo"],
        certificate=certificate,
        private_key=key,
    )
    client = QuicConfiguration(
        alpn_protocols=["echo"],
        server_name=NAME,
        cadata=certificate.public_bytes(serialization.Encoding.PEM),
    )
    return server, client


async def echo(reader, writer):
    writer.write(await reader.read())
    writer.write_eof()


async def main():
    server_side, client_side = configurations()
    tasks = []
    server = await serve(
        "127.0.0.1",
        0,
        configuration=server_side,
        stream_handler=lambda *ends: tasks.append(asyncio.create_task(echo(*ends))),
    )
    host, port = server._transport.get_extra_info("sockname")
    print(f"{host}:{port}", flush=True)
    relay = int(sys.stdin.readline())
    data = os.urandom(SIZE)
    async with connect("127.0.0.1", relay, configuration=client_side) as client:
        reader, writer = await client.create_stream()
        writer.write(data)
        writer.write_eof()
        assert await reader.read() == data
    print(f"echoed {SIZE} bytes")


asyncio.run(asyncio.wait_for(main(), 120))
