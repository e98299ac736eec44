"""Pages with their ground truth and transcripts, found under the usual names."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from stream.errors import BadFile
from stream.image.listing import find_images
from stream.image.pixels import Channel
from stream.image.reading import read_image, read_picture
from stream.page.quality.evaluation import LoadedSample
from stream.settings.files import read_text

log = logging.getLogger(__name__)

_TRUTH_WORD = r"(?:est)?gt|(?:ground[ _-]?)?truths?|masks?"
_TRUTH_FOLDER = re.compile(rf"(?:.*[ _-])?(?:{_TRUTH_WORD})(?:[ _-]?images)?", re.IGNORECASE)
_TRUTH_NAME = re.compile(rf"(.+?)[ _.-](?:{_TRUTH_WORD})|gt[_-](.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Sample:
    """The files of one picture: itself, its ground truth and its transcript."""

    name: str
    image: Path
    truth: Path | None
    transcript: Path | None

    def load(self, channels: Iterable[Channel] = ("luma",)) -> LoadedSample:
        """Read the files. Raises `BadFile` if they don't fit each other, or if the transcript is empty."""
        views = {channel: read_picture(self.image, channel).pixels for channel in set(channels)}
        truth = read_image(self.truth) if self.truth else None
        shape = next(iter(views.values())).shape
        if truth is not None and truth.shape != shape:
            raise BadFile(f"{self.truth} is {truth.shape[1]}×{len(truth)}, but {self.image} is {shape[1]}×{shape[0]}.")
        if truth is not None and (truth < 128).mean() > 0.6 and truth.max() > 1:
            log.warning("%s is mostly black. Ink must be black, and paper white.", self.truth)
        transcript = read_text(self.transcript, comments=False) if self.transcript else None
        if transcript is not None and not transcript.strip():
            raise BadFile(f"{self.transcript} holds no words. Write the page's text in it, or remove it.")
        return LoadedSample(self.name, views, truth, transcript)


def find_samples(spec: str, truth_folder: Path | None) -> list[Sample]:
    """For `a.png`: `a_gt.*` and its kin, or `a.*` in a folder such as `gt` or `truth_folder`; and `a.txt`."""
    root, files = find_images(spec, pdfs=False)
    listed: dict[Path, list[Path]] = {}

    def images_in(folder: Path) -> list[Path]:
        if folder not in listed:
            try:
                listed[folder] = find_images(str(folder / "*"), pdfs=False)[1]
            except BadFile:
                listed[folder] = []
        return listed[folder]

    samples = []
    for image in files:
        below = image.relative_to(root)
        in_truth_folder = any(map(_TRUTH_FOLDER.fullmatch, below.parts[:-1])) or (
            truth_folder and truth_folder in image.parents
        )
        if in_truth_folder or _TRUTH_NAME.fullmatch(image.stem):
            continue
        if truth_folder:
            folders, beside = [truth_folder / below.parent, truth_folder], []
        else:
            folders = _truth_folders(image.resolve().parent)
            beside = [file for file in images_in(image.parent) if _TRUTH_NAME.fullmatch(file.stem)]
        candidates = beside + [file for folder in folders for file in images_in(folder)]
        truth = next((file for file in candidates if _page_name(file) == image.stem.casefold()), None)
        texts = (
            folder / f"{image.stem}{end}"
            for folder in (*folders, image.parent)
            for end in (".txt", ".gt.txt", "_gt.txt")
        )
        transcript = next(filter(Path.is_file, texts), None)
        if truth or transcript:
            samples.append(Sample(below.as_posix(), image, truth, transcript))
        else:
            log.warning("Skipped %s: it has no ground truth and no transcript.", image)
    if not samples:
        raise BadFile(f"No page in {spec} has ground truth (NAME_gt.png) or a transcript (NAME.txt).")
    return samples


def _truth_folders(folder: Path) -> list[Path]:
    near = (other for parent in (folder, folder.parent) for other in sorted(parent.glob("*")))
    return [other for other in near if other != folder and _TRUTH_FOLDER.fullmatch(other.name) and other.is_dir()]


def _page_name(truth: Path) -> str:
    match = _TRUTH_NAME.fullmatch(truth.stem)
    return (match[1] or match[2] if match else truth.stem).casefold()
