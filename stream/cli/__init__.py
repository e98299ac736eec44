"""The `inkstream` command. Each subcommand is a module here with `configure(parser)` and `run(arguments)`."""

import argparse
import atexit
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NoReturn

import stream
from stream.errors import BadValue, InkstreamError, nearest, one_line, suggest
from stream.image.limits import MAX_PIXELS
from stream.machine import claim_process, collect_garbage_seldom, handle_stop_signals, take_standard_output
from stream.text import PrintableFormatter, without_secrets
from stream.waiting import Cancelled

COMMANDS = {
    "demo": "stream a generated stereo rig through the pipeline",
    "scan": "make a searchable PDF from a camera, a film or photos",
    "run": "binarize a camera, a video or images on this machine",
    "binarize": "binarize image files and PDFs, to a folder or to one file",
    "finish": "complete the OCR and the documents of an earlier run",
    "cameras": "list this machine's cameras",
    "calibrate": "calibrate a stereo rig with a chessboard",
    "evaluate": "compare methods on pages whose truth is known",
    "tune": "search a method's parameters on such pages",
    "train": "train region-svm on such pages",
    "hub": "pass frames between the other nodes",
    "capture": "send a source's frames to a hub",
    "worker": "make and read pages for a hub",
    "sink": "write a hub's results",
    "status": "show a hub's nodes and streams",
    "keygen": "make keys for a hub and its clients",
    "completion": "print a script that completes these commands in your shell",
}

_NODES = ("hub", "capture", "worker", "sink")
_SERVICES = ("hub", "worker", "sink", "demo")
_HEADLESS = (
    "OpenCV needs a graphics library that this machine lacks ({}). On a server, run: "
    "pip uninstall -y opencv-python && pip install opencv-python-headless"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: SOURCE"):
            message += " (put it first: after --preview, it is taken for an address)"
        raise BadValue(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def run() -> NoReturn:
    """Run the command line as a process of its own."""
    collect_garbage_seldom()
    if sys.stdout and sys.stderr:
        sys.stdout = take_standard_output()
    codes: list[int] = []
    atexit.register(_leave, codes)  # first, so that it runs last, once threads have ended and all else is cleared up
    codes.append(main())
    sys.exit(codes[0])


def _leave(codes: list[int]) -> None:
    """End the process at once. Freeing each of numba's objects would add a seventh to `binarize` on a photo."""
    with suppress(OSError, ValueError, AttributeError):  # an output that is closed or missing gets the usual end
        sys.stdout.flush()
        sys.stderr.flush()
        if codes:
            os._exit(codes[0])


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line. Returns 0 when done, 1 when something failed, and 2 for bad usage."""
    claim_process()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace", line_buffering=True)  # a console may lack × or a name's letters
    words = list(sys.argv[1:] if words is None else words)
    usual_handlers = handle_stop_signals(signal.default_int_handler)
    try:
        return _dispatch(words)
    except (InkstreamError, OSError, ValueError) as error:
        logging.getLogger(__name__).debug("In detail:", exc_info=True)
        print(f"error: {one_line(error)}", file=sys.stderr)
        return 2 if isinstance(error, BadValue) else 1
    except ImportError as error:
        if not any(library in str(error) for library in ("libGL", "libglib", "libgthread", "libxcb")):
            raise
        print(f"error: {_HEADLESS.format(str(error).partition(':')[0])}", file=sys.stderr)
        return 1
    except (KeyboardInterrupt, Cancelled) as interruption:
        if words[0] in _SERVICES and not interruption.args:
            return 0  # it was still starting, and had no work of its own
        print(f"error: Interrupted. {one_line(interruption) if interruption.args else ''}".strip(), file=sys.stderr)
        return 1
    finally:
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)


def _dispatch(words: list[str]) -> int:
    if not words or words[0] not in COMMANDS:
        return _overview(words)
    # Only the command in use is imported, which keeps --help quick.
    command = importlib.import_module(f"stream.cli.{words[0]}")
    parser = _Parser(prog=f"inkstream {words[0]}", allow_abbrev=False, add_help=False)
    command.configure(parser)
    add_common_flags(parser)
    if asked := {"-h", "--help", "--help-all"}.intersection(takewhile("--".__ne__, words)):
        from stream.cli.help import help_of

        print(help_of(command, parser, is_whole="--help-all" in asked))
        return 0
    arguments, unknown = parser.parse_known_intermixed_args(words[1:])
    _expand_home(arguments)
    if unknown and unknown[0].startswith("-"):
        raise BadValue(_no_such_option(parser, unknown[0], words))
    if unknown:
        raise BadValue(f"{parser.prog} got {len(unknown)} more arguments than it takes. Put a glob in quotes.")
    level = logging.DEBUG if arguments.verbose else logging.WARNING if arguments.quiet else logging.INFO
    _set_up_logging(level, timed=words[0] in _NODES)
    _lift_pillows_limit()
    code: int = command.run(arguments)
    return code


def add_common_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that every command has."""
    parser.add_argument("-v", "--verbose", action="store_true", help="Log more, with tracebacks.")
    parser.add_argument("-q", "--quiet", action="store_true", help="Print no progress or summary; only problems.")
    parser.add_argument("-h", "--help", action="store_true", help="Show examples and the common flags.")
    parser.add_argument("--help-all", action="store_true", help="Show every flag.")


def _no_such_option(parser: argparse.ArgumentParser, word: str, words: list[str]) -> str:
    flag, _, value = word.partition("=")
    flags = parser._option_string_actions
    name = flag.lstrip("-").replace("-", "_")
    advice = f"Did you mean {close}?" if (close := nearest(flag, flags)) else f"See {parser.prog} --help-all."
    if "--set" in flags:
        from stream.page.methods import all_methods

        if any(name in method.model_fields for method in all_methods().values()):
            following = [each for each in words[words.index(word) + 1 :][:1] if not each.startswith("--")]
            advice = f"That is a method's parameter, so write --set {name}={value or ''.join(following) or 'VALUE'}."
    if flag == "-o" and "--out" in flags:
        advice = "Did you mean --out?"
    return f"{parser.prog} has no option {flag}. {advice}"


def _expand_home(arguments: argparse.Namespace) -> None:
    """Expand the ~ in paths such as --config=~/my.toml, which a shell leaves as it is."""
    for name, value in vars(arguments).items():
        if isinstance(value, Path):
            setattr(arguments, name, Path(os.path.expanduser(value)))  # noqa: PTH111


def _overview(words: list[str]) -> int:
    if words == ["--version"]:
        print(f"inkstream {stream.__version__}")
        return 0
    if words and words[0] not in ("-h", "--help"):
        raise BadValue(f"There is no command {without_secrets(words[0])!r}. {suggest(words[0], COMMANDS)}")
    print("usage: inkstream COMMAND [--help]\n\nCameras in, clean black-and-white pages out.\n")
    print("\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items()))
    return 0 if words else 2


def _lift_pillows_limit() -> None:
    """Raise Pillow's limit on pixels to ours, since its WebP, GIF and MPO readers keep to it by themselves."""
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = MAX_PIXELS


class _ToStandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def _set_up_logging(level: int, timed: bool) -> None:
    handler = _ToStandardError()
    handler.setFormatter(PrintableFormatter("%(asctime)s %(levelname)s %(message)s" if timed else "%(message)s"))
    for package in ("stream", "stereo"):
        logger = logging.getLogger(package)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
