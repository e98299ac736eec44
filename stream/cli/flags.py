"""Flags made from the declared settings, and a command's settings made from its flags.

This is argparse, and not cyclopts: that takes 45 ms to import, a fourteenth of `binarize` on a photo, and it refuses
`--preview` without an address.
"""

import argparse
import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stereo import bags
from stream.cli.config import CaptureSettings, Settings, Stream, changed_in, layered, read_config, streams_in
from stream.errors import BadValue
from stream.page.methods import PRESETS
from stream.settings.declared import Needs, Option, warn_of_unused
from stream.settings.groups import Group, HubSettings, OutputSettings, by_heading

if TYPE_CHECKING:
    from stream.nodes.wire.connection import Hub

log = logging.getLogger(__name__)

OR_STREAMS = " Without one, each of the config file's [streams.NAME] is run."

_PLACEHOLDERS = {
    "out": "DIR",
    "hub": "ADDRESS",
    "right": "SOURCE",
    "keys": "PATH",
    "calibration": "FILE",
    "spool": "DIR",
    "ocr_models": "DIR",
    "depth_files": "LIST",
    "documents": "LIST",
    "document_pause": "SECONDS",
    "deliver": "FOLDER|URL",
    "record": "FILE",
    "region": "WxH+X+Y",
    "certificate": "sha256:HEX|FILE",
}
_FILE_SUFFIXES = ".png .jpg .jpeg .tif .tiff .pbm .bmp .webp .pdf .txt .mkv .mp4".split()


def add_settings(parser: argparse.ArgumentParser, kind: type[Group], without: Collection[str] = ()) -> None:
    """Add a flag for each of a command's settings, but for those that it has flags of its own for."""
    parser.add_argument("--config", type=Path, metavar="FILE", help="A config.toml; flags override it.")
    for heading, names in by_heading(kind).items():
        section = parser.add_argument_group(heading)
        for name in (name for name in names if name not in without):
            if name == "methods":
                _add_parameter_flags(section)
            else:
                _add_flag(section, kind.options()[name]).option = kind.options()[name]
    parser.set_defaults(command=parser.prog)


def _add_parameter_flags(section: Any) -> None:
    help_text = "A parameter of the method; --help-all lists them. Can be repeated."
    section.add_argument("--set", action="append", metavar="NAME=VALUE", help=help_text)
    help_text = (
        "In place of a config file's parameters: the method as its paper gives it; or match, which keeps a "
        "scene's texture for a stereo matcher. --set overrides it."
    )
    section.add_argument("--preset", choices=PRESETS, help=help_text)


def add_source(parser: argparse.ArgumentParser, without: str = "") -> None:
    """Add the SOURCE argument. It may be left out if `without` says what happens then."""
    help_text = (
        "A camera's number, path or URL, or env:NAME or file:PATH that holds the URL; - or a named pipe; "
        "or videos, images, PDFs, folders and globs."
    )
    parser.add_argument("sources", nargs="*" if without else "+", metavar="SOURCE", help=help_text + without)


def add_samples(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name pages with ground truth."""
    parser.add_argument("samples", metavar="PATH", help="An image, a folder or a glob.")
    parser.add_argument(
        "--truth", type=Path, metavar="DIR", help="Where the ground truth and transcripts are, if apart."
    )


def add_resume(parser: argparse.ArgumentParser) -> None:
    """Add the --resume flag."""
    help_text = "Carry on with the run that had these inputs and settings, and try its failed frames again."
    parser.add_argument("--resume", action="store_true", help=help_text)


def read_settings(arguments: argparse.Namespace, kind: type[Settings], **defaults: Any) -> Settings:
    """The config file with the flags laid over it, and the command's own `defaults` under it.

    What the command has no use for is named in a warning.
    """
    stored = read_config(arguments.config)
    flags, parameters = _given(arguments, kind)
    settings = layered(kind, stored, flags, parameters, defaults)
    used = {*kind.model_fields, *(["streams"] if issubclass(kind, CaptureSettings) else [])}
    warn_of_unused(changed_in(stored) - used, f"{arguments.command} has no such setting")
    _warn_of_unmet_needs(settings, defaults.keys() - flags.keys())
    if isinstance(settings, OutputSettings):
        _warn_if_named_like_a_file(Path(settings.out))
    return settings


def read_streams(arguments: argparse.Namespace, settings: CaptureSettings) -> list[Stream]:
    """The one stream that SOURCE names, or else those of the config file."""
    tables = read_config(arguments.config).get("streams", {})
    if arguments.sources:
        warn_of_unused(["streams"] if tables else [], "a SOURCE is given")
        return [_with_own_calibration(Stream(arguments.sources, settings))]
    if not tables:
        raise BadValue("Give a SOURCE, or a --config that has [streams.NAME] tables.")
    if len(tables) > 1 and (shared := [name for name in ("name", "right") if name in arguments]):
        raise BadValue(f"Several streams can't have one --{shared[0]}.")
    streams = streams_in(arguments.config, *_given(arguments, CaptureSettings))
    if len({stream.settings.record or number for number, stream in enumerate(streams)}) < len(streams):
        raise BadValue("Several streams can't have one --record. Give each its own in its table.")
    return list(map(_with_own_calibration, streams))


def are_several(arguments: argparse.Namespace, streams: list[Stream]) -> bool:
    """Whether the streams each get a thread. A config's only camera does too, so that SIGHUP can add more."""
    from stream.sources.opening import is_camera

    return len(streams) > 1 or (not arguments.sources and is_camera(streams[0].sources[0]))


def _with_own_calibration(stream: Stream) -> Stream:
    """A recording brings its calibration along, unless another is given."""
    first, settings = Path(stream.sources[0]), stream.settings
    if settings.calibration or not (bags.is_bag(first) and bags.rigs_in(first, settings.topics)):
        return stream
    return Stream(stream.sources, settings.replace(calibration=str(first)))


def _given(arguments: argparse.Namespace, kind: type[Group]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and the parameters on the command line."""
    flags = {name: value for name, value in vars(arguments).items() if name in kind.model_fields}
    preset = {"preset": arguments.preset} if getattr(arguments, "preset", None) else {}
    return flags, preset | assignments(getattr(arguments, "set", None) or [])


def _warn_of_unmet_needs(settings: Group, implied: Collection[str]) -> None:
    """Name the settings that do something only together with another, which is off, unless the user never set them."""
    fields = type(settings).model_fields
    for name in settings.changed():
        needs = [need for need in fields[name].metadata if isinstance(need, Needs)]
        offered = [other for need in needs for other in need.others if other in fields]
        if offered and name not in implied and not any(getattr(settings, other) for other in offered):
            warn_of_unused([name], f"it needs --{offered[0]}")


def _warn_if_named_like_a_file(out: Path) -> None:
    if out.suffix.lower() in _FILE_SUFFIXES and not out.is_dir():
        log.warning("--out names a folder, so %s will be one. For a single file, binarize and scan take -o.", out)


def dial(settings: HubSettings) -> "Hub":
    """The hub that the settings name, with a warning if frames would cross a network in the clear."""
    from stream.nodes.wire.connection import Hub

    hub = Hub.at(settings.hub, settings.keys, settings.insecure)
    if not (hub.keys or settings.insecure or all(each.address.says_loopback for each in hub.each())):
        log.warning("Frames travel unencrypted. Pass --keys, or --insecure if that is meant.")
    return hub


def assignments(words: list[str]) -> dict[str, Any]:
    """The parameters in words of the form NAME=VALUE."""
    parameters = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise BadValue(f"--set takes NAME=VALUE, such as window=31, not {word!r}.")
        parameters[name.strip().replace("-", "_")] = typed(value.strip())
    return parameters


def typed(word: str) -> Any:
    """A word as the number that it spells, if it spells one."""
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return word


def _add_flag(section: Any, option: Option) -> Any:
    flag = "--" + option.name.replace("_", "-")
    if option.kind == "boolean":
        return section.add_argument(flag, action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS)
    if option.name == "preview":
        return section.add_argument(flag, nargs="?", const="auto", metavar="HOST:PORT", default=argparse.SUPPRESS)
    free = [] if option.kind is None else [option.name.upper() if option.kind == "string" else "N"]
    placeholder = _PLACEHOLDERS.get(option.name, "|".join([*map(str, option.words), *free]))
    kind = str if option.kind == "string" else typed
    action = _AddToList if placeholder == "LIST" else "store"
    return section.add_argument(flag, action=action, type=kind, metavar=placeholder, default=argparse.SUPPRESS)


class _AddToList(argparse.Action):
    """A flag that takes a list with commas may also be repeated."""

    def __call__(self, parser: object, given: argparse.Namespace, words: Any, flag: str | None = None) -> None:
        setattr(given, self.dest, f"{getattr(given, self.dest)},{words}" if self.dest in given else words)
