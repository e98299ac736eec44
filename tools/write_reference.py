"""Write config.toml, docs/parameters.md and stream/keywords.py from the declarations in the code."""

import json
from pathlib import Path

from stream.cli.config import CaptureSettings, default_toml
from stream.page.methods import METHODS, PRESETS
from stream.page.methods.method import Method, WindowMethod
from stream.settings.declared import Option
from stream.settings.groups import DisparitySettings, OcrSettings, PageSettings, PdfSettings, RigSettings

ROOT = Path(__file__).resolve().parent.parent

_TYPES = {"integer": "int", "number": "float", "boolean": "bool", "string": "str"}
_PATHS = "calibration", "spool", "ocr_models"


def parameters_page() -> str:
    common = WindowMethod.options()
    shared = {_row("", option) for option in common.values()}
    lines = ["# Parameters", "", "<!-- Written by tools/write_reference.py. -->", ""]
    lines += ["Give them as keywords to `stream.binarize`, with `--set NAME=VALUE`, or under `[methods.NAME]` in"]
    lines += ["[config.toml](../config.toml)."]
    lines += ["", "| Method | Name | Default | Values | Meaning |", "|---|---|---|---|---|"]
    windowless = ", ".join(f"`{name}`" for name, method in METHODS.items() if "window" not in method.options())
    lines += [_row(f"All but {windowless}" if name == "window" else "All", option) for name, option in common.items()]
    for name, method in METHODS.items():
        own = [each for each in method.options().values() if _row("", each) not in shared]
        lines += [_row("" if number else f"`{name}`", option) for number, option in enumerate(own)]
    return "\n".join(lines) + "\n"


def _row(method: str, option: Option) -> str:
    default = "none" if option.default == "" else option.default
    return f"| {method} | `{option.name}` | {default} | {option.allowed} | {option.description} |"


def keywords_module() -> str:
    """The library's keywords as types. A parameter that several methods have may take what any of them allows."""
    options = CaptureSettings.options() | OcrSettings.options() | PdfSettings.options()
    of_pages = [name for name in PageSettings.model_fields if name != "fuse"]
    of_streams = "jpeg", "spool", "roll_minutes", "roll_frames", "record"
    parameters: dict[str, list[Option]] = {"preset": [Option(Method, "preset", None, None, PRESETS, None, None)]}
    for method in METHODS.values():
        for name, option in method.options().items():
            parameters.setdefault(name, []).append(option)

    def fields(*names: str) -> list[str]:
        return [f"{name}: {_type_of([options[name]])}" for name in names]

    classes = {
        ("Parameters(TypedDict", "The methods' parameters. docs/parameters.md says which method has which."): [
            f"{name}: {_type_of(kinds)}" for name, kinds in parameters.items()
        ],
        ("ScanKeywords(Parameters", "The settings of `scan`."): [
            "method: MethodName",
            *fields(*of_pages, "calibration", "calibration_unit", *OcrSettings.model_fields),
        ],
        ("PublisherKeywords(Parameters", "The settings of a `Publisher`."): fields(
            *of_pages, *RigSettings.model_fields, *DisparitySettings.model_fields, *of_streams
        ),
        ("PdfKeywords(TypedDict", "The settings of `write_pdf`."): fields(*PdfSettings.model_fields),
    }
    text = '"""The keywords of the library, for type checkers. tools/write_reference.py writes this file."""\n\n'
    text += "from os import PathLike\nfrom typing import Literal, TypedDict\n\n"
    text += "from stream.page.methods.names import MethodName\n"
    for (head, docstring), lines in classes.items():
        text += f'\n\nclass {head}, total=False):\n    """{docstring}"""\n\n'
        text += "".join(f"    {line}\n" for line in lines)
    return text


def _type_of(options: list[Option]) -> str:
    words = dict.fromkeys(json.dumps(word) for option in options for word in option.words)
    kinds = {_TYPES[option.kind] for option in options if option.kind}
    if "float" in kinds:
        kinds.discard("int")
    if options[0].name in _PATHS:
        kinds.add("PathLike[str]")
    return " | ".join([*sorted(kinds), *([f"Literal[{', '.join(words)}]"] if words else [])])


if __name__ == "__main__":
    (ROOT / "config.toml").write_text(default_toml(), "utf-8", newline="\n")
    (ROOT / "docs/parameters.md").write_text(parameters_page(), "utf-8", newline="\n")
    (ROOT / "stream/keywords.py").write_text(keywords_module(), "utf-8", newline="\n")
