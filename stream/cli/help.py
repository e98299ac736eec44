"""A command's help: its examples and common flags, or with --help-all everything.

A command's module may name its `COMMON` flags, and the `DEFAULTS` that it has in place of the settings' own.
"""

import argparse
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType
from typing import Any

_WIDTH = 110
_COLUMN = 26


def help_of(command: ModuleType, parser: argparse.ArgumentParser, is_whole: bool) -> str:
    defaults = getattr(command, "DEFAULTS", {})
    common = getattr(command, "COMMON", "").split()
    describe_flags(parser, defaults)
    flags = [each for each in parser._actions if each.help != argparse.SUPPRESS]
    arguments = [each for each in flags if not each.option_strings]
    needed = [f"{each.option_strings[0]} {_value_of(each)}" for each in flags if each.required and each.option_strings]
    lines = [" ".join(["usage:", parser.prog, *map(_as_argument, arguments), *needed, "[options]"]), ""]
    lines += [str(command.__doc__).strip(), "", *_listed(arguments, defaults)]
    if common and not is_whole:
        shown = [parser._option_string_actions[flag] for flag in (*common, "--help-all")]
        return "\n".join([*lines, *_listed(shown, defaults)])
    for group in parser._action_groups[1:]:
        own = [each for each in group._group_actions if each in flags]
        lines += ["", f"{group.title}:", *_listed(own, defaults)] if own else []
    return "\n".join([*lines, "", *_methods(defaults)] if "--set" in parser._option_string_actions else lines)


def describe_flags(parser: argparse.ArgumentParser, defaults: Mapping[str, Any]) -> None:
    """Give the flags that stand for settings their help."""
    for action in parser._actions:
        if option := getattr(action, "option", None):
            default = defaults.get(option.name, option.default)
            is_told = default not in ("", 0, option.default if option.default == "auto" else "")
            action.help = option.description + (f" Default: {'on' if default is True else default}." if is_told else "")


def _as_argument(action: argparse.Action) -> str:
    name = _value_of(action)
    return {"?": f"[{name}]", "*": f"[{name} ...]", "+": f"{name} ..."}.get(str(action.nargs), name)


def _value_of(action: argparse.Action) -> str:
    return str(action.metavar or "|".join(map(str, action.choices or ())) or action.dest.upper())


def _listed(actions: Iterable[argparse.Action], defaults: Mapping[str, Any]) -> Iterator[str]:
    for action in actions:
        name = ", ".join(action.option_strings)
        if isinstance(action, argparse.BooleanOptionalAction) and defaults.get(action.dest) is not True:
            name = action.option_strings[0]
        if action.nargs != 0:
            name += f" [{_value_of(action)}]" if name and action.nargs == "?" else f" {_value_of(action)}"
        start = f"  {name.strip()}  ".ljust(_COLUMN)
        indent = " " * _COLUMN
        yield from textwrap.wrap(action.help or "", _WIDTH, initial_indent=start, subsequent_indent=indent) or [start]


def _methods(defaults: Mapping[str, Any]) -> Iterator[str]:
    from stream.page.methods import all_methods
    from stream.page.methods.method import Method

    yield "A flag without a value is switched off by --no- before its name."
    yield "\nMethods and their parameters:"
    for name, method in all_methods().items():
        own = {key: field.default for key, field in method.model_fields.items() if key not in Method.model_fields}
        words = " ".join(f"{key}={value}" for key, value in (own | defaults.get("methods", {}).get(name, {})).items())
        yield f"  {name}: {method.summary()}"
        yield from textwrap.wrap(words, _WIDTH, initial_indent=" " * 6, subsequent_indent=" " * 6)
    yield "  every method: polarity=dark|light|auto|page gray=luma|max|red|green|blue"
