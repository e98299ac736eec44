"""Write config.toml and docs/parameters.md from the declarations in the code."""

from pathlib import Path

from stream.page.config import default_toml
from stream.page.methods import METHODS
from stream.page.methods.method import Method
from stream.settings.declared import Option

ROOT = Path(__file__).resolve().parent.parent


def parameters_page() -> str:
    common = Method.options()
    lines = ["# Parameters", "", "<!-- Written by tools/write_reference.py. -->", ""]
    lines += ["Give them as keywords to `stream.binarize`, with `--set NAME=VALUE`, or under `[methods.NAME]` in"]
    lines += ["[config.toml](../config.toml).", "", "## Every method", *_table(list(common.values()))]
    for name, method in METHODS.items():
        own = [option for option in method.options().values() if option.name not in common]
        lines += ["", f"## `{name}`", "", method.summary(), *_table(own)]
    return "\n".join(lines) + "\n"


def _table(options: list[Option]) -> list[str]:
    rows = [
        f"| `{o.name}` | {'none' if o.default == '' else o.default} | {o.allowed} | {o.description} |" for o in options
    ]
    return ["", "| Name | Default | Values | Meaning |", "|---|---|---|---|", *rows]


if __name__ == "__main__":
    (ROOT / "config.toml").write_text(default_toml(), "utf-8", newline="\n")
    (ROOT / "docs/parameters.md").write_text(parameters_page(), "utf-8", newline="\n")
