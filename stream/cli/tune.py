"""Search a method's parameters on your own pages, and write them as a config file.

The pages need ground truth (NAME_gt.png) or transcripts (NAME.txt). Parameters given with --set stay fixed.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from stream.cli.console import progress, tell
from stream.cli.evaluate import TrialSettings, text_reader
from stream.cli.flags import add_samples, add_settings, assignments, read_settings
from stream.errors import BadFile, BadValue
from stream.machine import cores
from stream.page.methods import make_method
from stream.page.methods.method import Method
from stream.settings.files import config_text, read_text, with_method

COMMON = "--method --set --truth --right --metric --trials --out --language"


def configure(parser: argparse.ArgumentParser) -> None:
    add_samples(parser)
    add_settings(parser, TrialSettings)
    add = parser.add_argument
    add(
        "--right",
        dest="right_samples",
        metavar="PATH",
        help="The right views, in the same order, with their own truth.",
    )
    add("--metric", choices=["f-measure", "ocr"], help="What to improve. Default: f-measure if there is ground truth.")
    add("--trials", type=int, default=80, metavar="N", help="How many settings to try at most. Default: 80.")
    add(
        "--out", dest="target", type=Path, metavar="FILE", help="The file to write. Default: config.toml, if it is new."
    )


def run(arguments: argparse.Namespace) -> int:
    from stream.page.quality.evaluation import LoadedSample, find_samples, search
    from stream.page.quality.metrics import character_error, f_measure, ink_of
    from stream.storage.files import write_file

    target = arguments.target or Path("config.toml")
    arguments.config = arguments.config or (target if target.is_file() else None)  # its other settings stay
    settings = read_settings(arguments, TrialSettings)
    if target.exists() and not arguments.target:
        raise BadValue(f"{target} exists. Pass --out {target} to put the parameters into it, or name another.")
    if target.exists() and not (arguments.config and target.samefile(arguments.config)):
        raise BadValue(f"{target} exists, and isn't the --config that is being tuned. Name another file.")
    start = make_method(settings.method, settings.parameters)
    sides = [find_samples(spec, arguments.truth) for spec in (arguments.samples, arguments.right_samples) if spec]
    if len({len(side) for side in sides}) > 1:
        raise BadFile(f"There are {len(sides[0])} left pages and {len(sides[1])} right ones.")
    by_ocr = arguments.metric == "ocr" if arguments.metric else not all(s.truth for side in sides for s in side)
    for sample in (sample for side in sides for sample in side if not (sample.transcript if by_ocr else sample.truth)):
        raise BadFile(f"{sample.image} has no {'transcript' if by_ocr else 'ground truth'} to tune by.")
    read_page = text_reader(settings.language) if by_ocr else None
    frames = [[sample.load([start.gray]) for sample in views] for views in zip(*sides, strict=True)]

    def frame_merit(method: Method, pages: list[LoadedSample]) -> float:
        shared = method.resolve([page.views[start.gray] for page in pages])
        merits = []
        for page in pages:
            binary = shared.apply(page.views[start.gray])
            if read_page:
                merits.append(-character_error(read_page(binary), page.transcript or ""))
            elif page.truth is not None:
                merits.append(f_measure(binary == 0, ink_of(page.truth)))
        return fmean(merits)

    with ThreadPoolExecutor(cores()) as pool, progress() as show:
        merits = []

        def merit(method: Method) -> float:
            merits.append(fmean(pool.map(frame_merit, [method] * len(frames), frames)))
            show(len(merits), arguments.trials, f"best so far {abs(max(merits)):.2f}")
            return merits[-1]

        typical = start.resolve([page.views[start.gray] for page in frames[len(frames) // 2]])
        best, reached = search(start, typical, merit, assignments(arguments.set or []), arguments.trials)
    earlier = read_text(arguments.config) if arguments.config else config_text({})
    write_file(target, with_method(earlier, settings.method, best.model_dump()).encode())
    metric = "OCR error" if by_ocr else "F-measure"
    tell(f"{metric} went from {abs(merits[0]):.2f} to {abs(reached):.2f} in {len(merits)} trials.")
    tell(f"{settings.method}: {' '.join(f'{name}={value}' for name, value in best)}")
    tell(f"Use it with --config {target}")
    return 0
