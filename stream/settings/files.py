"""Settings files as people save and type them: their text, and TOML with the usual slips explained."""

import re
import tomllib
from pathlib import Path
from typing import Any

from stream.errors import BadFile, BadValue

CONFIG_VERSION = 1
MAX_TEXT_BYTES = 4 << 20
MAX_CONFIG_BYTES = 256 << 10
MAX_DOTS = 100

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGE = "latin_1"  # it stands for all of them, since a few words can't tell one from another
_BEFORE_COMMENT = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*""")
_BACKSLASH = "a backslash in double quotes starts an escape. Put the path in single quotes, or use / in it."
_SLIPS = {
    "[\u00a0\u2007\u202f]": "there is a no-break space. Type a plain one.",
    r"[^\S \t]|[\u200b\ufeff]": "there is a wide or invisible space. Type a plain one.",
    r'=\s*"[^"]*\\': _BACKSLASH,
    r"=\s*-?\d+,\d+\s*(#|$)": "a number has a decimal comma. Write it with a point.",
    r"[“”„‘’]": "the quotes are curly. Use straight ones.",
    r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)": "write true or false, in small letters.",
    r"=\s*[A-Za-z_./\\]": "text needs quotes around it.",
}


def read_text(file: Path, comments: bool = True, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with each line ending in a line feed. A code page's letters may stand only in `comments`."""
    import charset_normalizer  # slow to import

    with file.open("rb") as opened:
        raw = opened.read(limit + 1)
    if len(raw) > limit:
        raise BadFile(f"{file} is past the limit of {limit >> 10} KB for a file of its kind.")
    readings = charset_normalizer.from_bytes(raw, cp_isolation=[*_UNICODE, _CODE_PAGE], threshold=1)
    # Valid UTF-8 is no accident, though a few Chinese letters may rank below their bytes read as Latin ones.
    decoded = next((each for each in readings if each.encoding == "utf_8" and b"\0" not in raw), readings.best())
    if decoded is None:
        raise BadFile(f"{file} is not a text file.")
    lines = re.split(r"\r\n?|\n", str(decoded).lstrip("\ufeff").rstrip("\x1a"))
    if decoded.encoding == _CODE_PAGE:
        for number, line in enumerate(lines, 1):
            code = _BEFORE_COMMENT.match(line) if comments else None
            if not (code[0] if code else line).isascii():
                raise BadFile(f"{file}, line {number}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.")
    return "\n".join(lines)


def config_text(table: dict[str, Any]) -> str:
    """A config file with those settings."""
    import tomlkit  # slow to import

    return tomlkit.dumps({"version": CONFIG_VERSION, **table})


def read_toml(file: Path) -> dict[str, Any]:
    """A config file's table, without its version. Raises if that is later than ours."""
    text = read_text(file, limit=MAX_CONFIG_BYTES)
    for number, line in enumerate(text.split("\n"), 1):
        # The parser's time and memory grow with the square of a dotted key's depth.
        if line.count(".") > MAX_DOTS and not line.lstrip().startswith("#"):
            raise BadValue(f"{file}, line {number}: this is past the limit of {MAX_DOTS} dots in a line.")
    try:
        stored = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadValue(_explain(file, text, str(error))) from None
    except (RecursionError, ValueError):
        raise BadValue(f"{file} is nested too deeply, or has too long a number, to be a config file.") from None
    version = stored.pop("version", CONFIG_VERSION)
    if str(version).removesuffix(".0") != str(CONFIG_VERSION):
        raise BadValue(f"{file} has format version {version!s:.20}, and this release reads {CONFIG_VERSION}. Upgrade.")
    for number, line in enumerate(text.split("\n"), 1):
        # "C:\temp\new" is valid TOML, but holds a tab and a line break.
        if re.match(r'\s*\w+\s*=\s*"[^"]*(?<!\\)\\[btnfr]', line):
            raise BadValue(f"{file}, line {number}: {_BACKSLASH}")
    return stored


def _explain(file: Path, text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", error)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    plain = f"this is not TOML ({error.split(' (at ')[0].lower()})."
    slips = {} if error.startswith("Cannot") else _SLIPS
    cause = next((why for slip, why in slips.items() if re.search(slip, lines[number - 1][:500])), plain)
    return f"{file}, line {number}: {cause}"


def with_method(config: str, method: str, parameters: dict[str, Any]) -> str:
    """A config file's text with that method chosen and those parameters set. Its comments and all else stay."""
    import tomlkit  # slow to import

    document = tomlkit.parse(config)
    document["method"] = method
    document.setdefault("methods", tomlkit.table(is_super_table=True)).setdefault(method, {}).update(parameters)
    return tomlkit.dumps(document)
