"""Compare methods on pages that have ground truth (NAME_gt.png) or a transcript (NAME.txt).

inkstream evaluate pages --method percentile --method sauvola:k=0.3,window=51 --report report.html
"""

import argparse
import csv
import json
import math
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream.cli.console import progress
from stream.cli.flags import add_samples, add_settings, assignments, read_settings
from stream.errors import BadValue, InkstreamError, one_line
from stream.image.pixels import Binary
from stream.page.methods import METHODS, find_method, make_method
from stream.page.methods.method import Method
from stream.page.recipe import MethodSettings
from stream.settings.groups import LanguageSettings
from stream.storage.stamps import Stamp, is_untouched, signed

if TYPE_CHECKING:
    from stream.page.quality.evaluation import Row

_MOST_PICTURED_PAGES = 40

COMMON = "--method --set --truth --language --format --report"


class TrialSettings(LanguageSettings, MethodSettings):
    """All that `evaluate` and `tune` use."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_samples(parser)
    add_settings(parser, TrialSettings, without=["method", "methods"])
    add = parser.add_argument
    help_text = "A method, or NAME:PARAMETER=VALUE,... Can be repeated, or list names with commas. Default: all."
    add("--method", dest="chosen", action="append", metavar="NAME", help=help_text)
    add("--set", dest="shared", action="append", default=[], metavar="NAME=VALUE", help="For each method that has it.")
    add("--preset", dest="shared_preset", choices=["paper"], help="Each method as its paper gives it.")
    add("--format", dest="style", choices=["table", "json", "csv"], default="table", help="How to print the figures.")
    add("--report", type=Path, metavar="FILE", help="Also write an HTML report, with pictures of the errors.")


def run(arguments: argparse.Namespace) -> int:
    from stream.page.quality import report
    from stream.page.quality.evaluation import Row, find_samples, measure
    from stream.storage.files import write_file

    with redirect_stdout(sys.stderr):  # what a plug-in prints is not among the figures
        settings = read_settings(arguments, TrialSettings)
        methods = _methods(
            arguments.chosen or ["all"], assignments(arguments.shared), arguments.shared_preset, settings
        )
    if arguments.report and arguments.report.is_dir():
        raise BadValue(f"{arguments.report} is a folder. Give --report a file's name, such as report.html.")
    if arguments.report and arguments.report.exists() and not is_untouched(arguments.report):
        raise InkstreamError(f"{arguments.report} is there already, and is no unchanged report. Name another file.")
    samples = find_samples(arguments.samples, arguments.truth)
    read_text = text_reader(settings.language) if any(sample.transcript for sample in samples) else None
    rows: list[Row] = []
    pictures = {}
    failed = False
    with redirect_stdout(sys.stderr), progress() as show:
        for number, sample in enumerate(samples):
            show(number, len(samples), f"{number} of {len(samples)} pages")
            try:
                page = sample.load(method.gray for method in methods.values())
            except ValueError as error:
                print(f"error: {one_line(error)}", file=sys.stderr)
                failed = True
                continue
            pictured = arguments.report and number < _MOST_PICTURED_PAGES
            for label, method in methods.items():
                if not any(row.method == label for row in rows[: len(methods)]):
                    measure(page, method, None)  # loading a kernel is not the method's time
                figures, binary = measure(page, method, read_text)
                rows.append(Row(page.name, label, figures))
                if pictured:
                    pictures[page.name, label] = report.picture(binary, page.truth)
            if pictured:
                pictures[page.name, ""] = report.picture(next(iter(page.views.values())))
    if rows:
        {"table": _print_table, "json": _print_json, "csv": _print_csv}[arguments.style](rows)
        if arguments.report:
            page_text = f"{report.html(rows, pictures)}<!-- {Stamp.of()} -->\n"
            write_file(arguments.report, signed(page_text.encode(errors="replace"), Stamp.of()))
    return int(failed)


def text_reader(language: str) -> Callable[[Binary], str]:
    """A function from a page to its text. Raises at once if Tesseract or the language is missing."""
    from stream.image.bitmap import Bitmap
    from stream.page.ocr import tesseract
    from stream.page.ocr.options import OcrOptions
    from stream.page.ocr.reading import check_installed

    check_installed(OcrOptions.of(language, "tesseract"))
    return lambda binary: tesseract.read_text(Bitmap.of(binary), language)


def _methods(
    words: list[str], shared: dict[str, Any], preset: str | None, settings: MethodSettings
) -> dict[str, Method]:
    """Each method under its label. Its own parameters override the shared ones, the config's and the preset's."""
    every = [name for name, method in METHODS.items() if not preset or method.paper]
    methods = {}
    for word in words:
        for label in every if word == "all" else [word] if ":" in word else word.split(","):
            name, _, own = label.partition(":")
            known = {key: value for key, value in shared.items() if key in find_method(name).model_fields}
            parameters = settings.methods.get(name, {}) | known | assignments(own.split(",") if own else [])
            methods[label] = make_method(name, {"preset": preset} | parameters)
    for key in shared:
        if not any(key in type(method).model_fields for method in methods.values()):
            raise BadValue(f"None of those methods has a parameter {key!r}.")
    return methods


def _print_table(rows: list["Row"]) -> None:
    from stream.page.quality.evaluation import HEADINGS, means, shown

    table = means(rows)
    names, width = list(next(iter(table.values()))), max(map(len, ["Method", *table]))
    print("Method".ljust(width), *(f"{HEADINGS[name]:>9}" for name in names))
    for method, figures in table.items():
        print(method.ljust(width), *(f"{shown(name, figures[name]):>9}" for name in names))


def _print_json(rows: list["Row"]) -> None:
    from stream.page.quality.evaluation import means

    def finite(figures: dict[str, float]) -> dict[str, float | None]:
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}

    methods = {method: finite(figures) for method, figures in means(rows).items()}
    pages = [{"page": row.page, "method": row.method, **finite(row.figures)} for row in rows]
    print(json.dumps({"version": 1, "methods": methods, "pages": pages}, indent=2))


def _print_csv(rows: list["Row"]) -> None:
    from stream.page.quality.evaluation import HEADINGS

    writer = csv.DictWriter(sys.stdout, ["page", "method", *HEADINGS], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run a name that starts like a formula.
        page = "'" + row.page if row.page.lstrip()[:1] in "=+-@" else row.page
        writer.writerow({"page": page, "method": row.method, **{name: f"{v:.6g}" for name, v in row.figures.items()}})
