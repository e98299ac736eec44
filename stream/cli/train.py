"""Train a model for region-svm on five or more of your own pages with ground truth (NAME_gt.png).

inkstream train pages --out model.json
inkstream binarize scans --out clean --method region-svm --set model=model.json
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

from stream.cli.console import tell
from stream.errors import BadFile, BadValue, InkstreamError
from stream.page.methods.region_svm import RegionSvm


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("samples", metavar="PATH", help="A folder or a glob.")
    add("--truth", type=Path, metavar="DIR", help="Where the ground truth is, if apart.")
    add("--grid", type=int, metavar="N", help="How many regions there are each way. Default: by each page's light.")
    add("--out", type=Path, required=True, metavar="FILE", help="The model file to write. It must be new.")


def run(arguments: argparse.Namespace) -> int:
    """Train, write the model, and print how well it did."""
    if not find_spec("sklearn"):
        raise InkstreamError("Training needs scikit-learn. Install it with pip install scikit-learn.")
    from stream.page.quality.evaluation import find_samples
    from stream.page.quality.svm_training import FOLDS, train
    from stream.storage.files import ensure_writable, write_files

    grid = RegionSvm.checked({} if arguments.grid is None else {"grid": arguments.grid}, "inkstream train").grid
    if arguments.out.exists():
        raise BadValue(f"{arguments.out} exists. Remove it, or name another file.")
    ensure_writable(arguments.out.parent)
    samples = [sample for sample in find_samples(arguments.samples, arguments.truth) if sample.truth]
    if len(samples) < FOLDS:
        raise BadFile(f"Training needs {FOLDS} pages with ground truth, and {arguments.samples} has {len(samples)}.")
    loaded = (sample.load() for sample in samples)
    trained = train(((each.views["luma"], each.truth) for each in loaded if each.truth is not None), grid)
    write_files([(arguments.out, trained.model.as_json(penalty=trained.penalty).encode())])
    tell(str(trained))
    tell(f"Use it with --method region-svm --set model={arguments.out}")
    return 0
