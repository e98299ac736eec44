"""Make keys for a hub and its clients. Run it again to add clients; no key is ever replaced."""

import argparse
from pathlib import Path

from stream.cli.console import tell
from stream.errors import BadValue


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path("keys"), metavar="DIR", help="Default: keys.")
    help_text = "A client to make a key for. Can be repeated. Default: one, named client."
    parser.add_argument("--client", action="append", metavar="NAME", help=help_text)
    help_text = "What those clients may be. A new key needs a role, and an earlier one is given it. Can be repeated."
    parser.add_argument("--role", action="append", choices=["capture", "worker", "sink", "viewer"], help=help_text)


def run(arguments: argparse.Namespace) -> int:
    from stream.nodes.wire.keys import generate, is_new

    if not arguments.role and any(is_new(arguments.folder, name) for name in arguments.client or ["client"]):
        raise BadValue("A new key needs a --role: capture, worker, sink or viewer. Repeat the flag for several.")

    made = generate(arguments.folder, arguments.client or ["client"], arguments.role or ())
    tell(f"Made {', '.join(map(str, made))}." if made else f"{arguments.folder} has those keys already.")
    if arguments.role:
        tell(f"{', '.join(arguments.client or ['client'])} may join only as {' or '.join(arguments.role)}.")
    tell("The hub needs hub.key_secret and allowed/. A client needs hub.key and its own .key_secret.")
    secret = arguments.folder / f"{(arguments.client or ['client'])[0]}.key_secret"
    tell(f"Start the hub with --keys {arguments.folder}, and a client with --keys {secret}.")
    return 0
