"""List this machine's cameras, with their modes and the paths that stay the same when they are plugged in again."""

import argparse

from stream.cli.console import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print JSON, with every mode.")


def run(arguments: argparse.Namespace) -> int:
    import json
    from dataclasses import asdict

    from stream.sources.cameras.devices import find_cameras
    from stream.sources.cameras.modes import summary_of

    cameras = find_cameras()
    if arguments.json:
        print(
            json.dumps(
                [asdict(each) | {"modes": [mode._asdict() for mode in each.modes]} for each in cameras], indent=2
            )
        )
        return 0
    if not cameras:
        print("No camera was found. A network camera is named by its rtsp:// or http:// address.")
    for camera in cameras:
        say(f"{camera.index}  {camera.name}  ({camera.mode or 'in use, or gives no picture'})")
        for line in (*camera.paths, *summary_of(camera.modes)):
            say(f"   {line}")
    return 0
