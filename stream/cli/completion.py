"""Print a script that completes inkstream's commands, flags and methods in your shell.

bash:        eval "$(inkstream completion bash)"     in ~/.bashrc
zsh:         eval "$(inkstream completion zsh)"      in ~/.zshrc, after compinit
fish:        inkstream completion fish > ~/.config/fish/completions/inkstream.fish
PowerShell:  inkstream completion powershell | Out-String | Invoke-Expression
"""

import argparse
import importlib

import shtab

from stream.cli import COMMANDS, add_common_flags
from stream.cli.help import describe_flags

_PATHS = {"DIR": shtab.DIRECTORY, "FILE": shtab.FILE, "PATH": shtab.FILE, "SOURCE": shtab.FILE}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=shtab.SUPPORTED_SHELLS)


def run(arguments: argparse.Namespace) -> int:
    whole = argparse.ArgumentParser(prog="inkstream")
    commands = whole.add_subparsers()
    for name, summary in COMMANDS.items():
        parser = commands.add_parser(name, help=summary, add_help=False)
        command = importlib.import_module(f"stream.cli.{name}")
        command.configure(parser)
        add_common_flags(parser)
        describe_flags(parser, getattr(command, "DEFAULTS", {}))
        for action in parser._actions:
            _offer_values(action)
    print(shtab.complete(whole, arguments.shell))
    return 0


def _offer_values(action: argparse.Action) -> None:
    from stream.page.methods import all_methods

    words = [word for word in str(action.metavar).split("|") if not word.isupper()]
    if action.dest == "method":
        action.choices = list(all_methods())
    elif action.metavar in _PATHS:
        action.complete = _PATHS[action.metavar]  # type: ignore[attr-defined]
    elif "|" in str(action.metavar):
        action.choices = words
