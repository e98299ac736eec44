"""Flags made from the declared settings, and a `Config` made from the flags."""

import argparse
import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream.cli.unused import warn_if_named_like_a_file, warn_of_dependents, warn_of_unused
from stream.errors import BadValue
from stream.page.config import Config, Stream, load, load_streams
from stream.page.methods import PRESETS
from stream.settings.declared import Declared, Option
from stream.settings.groups import OutputSettings
from stream.settings.page import PageSettings

if TYPE_CHECKING:
    from stream.nodes.wire.connection import Hub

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
    "region": "WxH+X+Y",
    "certificate": "sha256:HEX|FILE",
}


def add_settings(
    parser: argparse.ArgumentParser, *groups: type[Declared], only: tuple[str, ...] = (), from_file: Iterable[str] = ()
) -> None:
    """Add a flag for each setting of those groups, or `only` for some. `from_file` names others that it uses."""
    parser.add_argument("--config", type=Path, metavar="FILE", help="A config.toml; flags override it.")
    used, options = {"version", "streams", *from_file}, Config.bare_options()  # quicker than each group's own
    for group in groups:
        section = parser.add_argument_group(group.__doc__)
        for option in (options[name] for name in group.model_fields):
            if not only or option.name in only:
                _add_flag(section, option).declared_by = group
                used.add(option.name)
        if group is PageSettings and "method" in used:
            help_text = "A parameter of the method; --help-all lists them. Can be repeated."
            section.add_argument("--set", action="append", metavar="NAME=VALUE", help=help_text)
            help_text = (
                "In place of a config file's parameters: the method as its paper gives it; or match, which keeps a "
                "scene's texture for a stereo matcher. --set overrides it."
            )
            section.add_argument("--preset", choices=PRESETS, help=help_text)
            used.add("methods")
    parser.set_defaults(used_settings=used, command=parser.prog)


def add_source(parser: argparse.ArgumentParser, without: str = "") -> None:
    """Add the SOURCE argument. It may be left out if `without` says what happens then."""
    help_text = "A camera's number, path or URL; - or a named pipe; or videos, images, PDFs, folders and globs."
    parser.add_argument("sources", nargs="*" if without else "+", metavar="SOURCE", help=help_text + without)


def add_samples(parser: argparse.ArgumentParser, *groups: type[Declared]) -> None:
    """Add the arguments that name pages with ground truth."""
    parser.add_argument("samples", metavar="PATH", help="An image, a folder or a glob.")
    parser.add_argument(
        "--truth", type=Path, metavar="DIR", help="Where the ground truth and transcripts are, if apart."
    )
    add_settings(parser, *groups, OutputSettings, only=("method", "language"), from_file=["methods"])


def add_resume(parser: argparse.ArgumentParser) -> None:
    """Add the --resume flag."""
    help_text = "Carry on with the run that had these inputs and settings, and try its failed frames again."
    parser.add_argument("--resume", action="store_true", help=help_text)


def read_settings(arguments: argparse.Namespace, **defaults: Any) -> Config:
    """The config file with the flags laid over it, and the command's own `defaults` under it.

    What the command has no use for is named in a warning.
    """
    config = load(arguments.config, *_given(arguments), defaults)
    warn_of_unused(
        config, Config.model_fields.keys() - arguments.used_settings, f"{arguments.command} has no such setting"
    )
    warn_of_dependents(config, arguments.used_settings, defaults.keys() - vars(arguments).keys())
    if "out" in arguments.used_settings:
        warn_if_named_like_a_file(config.out)
    return config


def read_streams(arguments: argparse.Namespace, config: Config) -> list[Stream]:
    """The one that SOURCE names, or else those of the config file."""
    if arguments.sources:
        warn_of_unused(config, ["streams"], "a SOURCE is given")
        return [Stream(arguments.sources, config)]
    if not config.streams:
        raise BadValue("Give a SOURCE, or a --config that has [streams.NAME] tables.")
    if len(config.streams) > 1 and (shared := [name for name in ("name", "right") if name in arguments]):
        raise BadValue(f"Several streams can't have one --{shared[0]}.")
    return load_streams(arguments.config, *_given(arguments))


def _given(arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and the parameters on the command line."""
    flags = {name: value for name, value in vars(arguments).items() if name in Config.model_fields}
    preset = {"preset": arguments.preset} if getattr(arguments, "preset", None) else {}
    return flags, preset | assignments(getattr(arguments, "set", None) or [])


def dial(config: Config) -> "Hub":
    """The hub that the settings name, with a warning if frames would cross a network in the clear."""
    from stream.nodes.wire.connection import Hub

    hub = Hub.at(config.hub, config.keys)
    if not (hub.keys or config.insecure or hub.address.says_loopback):
        logging.getLogger(__name__).warning("Frames travel unencrypted. Pass --keys, or --insecure if that is meant.")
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
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return word


def _add_flag(section: Any, option: Option) -> Any:
    """Its help is written only when that is asked for."""
    flag = "--" + option.name.replace("_", "-")
    if option.kind == "boolean":
        return section.add_argument(flag, action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS)
    if option.name == "preview":
        return section.add_argument(flag, nargs="?", const="auto", metavar="HOST:PORT", default=argparse.SUPPRESS)
    free = [] if option.kind is None else [option.name.upper() if option.kind == "string" else "N"]
    placeholder = _PLACEHOLDERS.get(option.name, "|".join([*map(str, option.words), *free]))
    kind = str if option.kind == "string" else typed
    return section.add_argument(flag, type=kind, metavar=placeholder, default=argparse.SUPPRESS)
