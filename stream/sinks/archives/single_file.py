"""`binarize -o`: the pages of all inputs in one file, or on standard output."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from stream.errors import BadValue, InkstreamError
from stream.image.files import fingerprint
from stream.page.page import Page
from stream.settings.groups import PIPE, DocumentSettings
from stream.sinks.archives.batch import BatchOutput, Input
from stream.sinks.formats import FORMATS, Format, text
from stream.sinks.formats.encoded import EncodedPage
from stream.storage.files import ensure_writable, write_file
from stream.storage.stamps import Stamp, is_untouched

STANDARD_OUTPUT = Path(PIPE)

_BY_SUFFIX = {kind.suffix: name for name, kind in FORMATS.items()} | {".tif": "multipage-tiff", ".txt": "pdf"}
_TEXT = Format(".txt", text, holds_many=True)


def format_for(target: Path, given: str | None) -> str:
    """The format that the target's name says. `given` is --format, which alone decides for standard output."""
    if target == STANDARD_OUTPUT:
        return "multipage-tiff" if given == "tiff" else given or "png"
    named = _BY_SUFFIX.get(target.suffix.lower())
    if named is None or target.is_dir():
        raise BadValue(f"-o takes a file that ends in {', '.join(_BY_SUFFIX)}, not {target}. For a folder, pass --out.")
    if given and FORMATS[given].codec is not FORMATS[named].codec:
        raise BadValue(f"--format {given} doesn't go with -o {target}.")
    return named


class SingleFile(BatchOutput):
    """The output of `-o`. It refuses at once what it could not write, or should not replace, in the end."""

    def __init__(
        self, inputs: Sequence[Input], target: Path, output: DocumentSettings, overwrite: bool, standard_output: TextIO
    ) -> None:
        super().__init__()
        self._standard_output = standard_output
        self._target = target
        self._output = output.for_file(target)
        self._format = _TEXT if text.is_text(target) else FORMATS[output.format]
        self.pages: list[EncodedPage] = []
        if output.ocr and output.format != "pdf":
            raise BadValue("With -o, --ocr needs a .pdf or a .txt to put the text in. For text files, pass --out DIR.")
        self._check_count(len(inputs))
        if target == STANDARD_OUTPUT and standard_output.isatty():
            raise BadValue("A picture can't be written to the terminal. Pipe it on, or pass -o FILE.")
        files = [file for each in inputs for file in each.files]
        piped = {each.file: each.piped for each in inputs if each.piped is not None}
        self._contents = b""
        for file in files:
            with suppress(OSError):  # it is reported in its turn
                self._contents += fingerprint(piped.get(file, file)).encode()
        if target != STANDARD_OUTPUT:
            self._check_target(files, overwrite)
            ensure_writable(target.parent)

    def has(self, given: Input, data: bytes) -> bool:
        return False  # the file is always made anew

    def store(self, given: Input, data: bytes, pages: Sequence[Page | None]) -> None:
        self.pages += [self._format.codec.encode(view) for page in pages if page for view in page.each_view()]

    def save(self) -> None:
        """Write the file, once every input is settled."""
        self._check_count(len(self.pages))
        data = self._format.join(self.pages, self._output, Stamp.of(self._contents))
        if self._target == STANDARD_OUTPUT:
            self._standard_output.buffer.write(data)
            self._standard_output.buffer.flush()
        else:
            write_file(self._target, data)

    def _check_count(self, pages: int) -> None:
        if pages > 1 and not self._format.holds_many:
            kind = self._output.format.upper()
            raise BadValue(f"A {kind} holds one page, and there are {pages}. Write a PDF or a TIFF, or pass --out DIR.")

    def _check_target(self, files: list[Path], overwrite: bool) -> None:
        target = self._target
        if not target.exists():
            return
        if any(file.exists() and file.samefile(target) for file in files):
            raise BadValue(f"{target} is one of the inputs. Give -o another name.")
        if overwrite or not target.stat().st_size:
            return
        if not ((stamp := Stamp.on(target)) and stamp.is_of(self._contents)):
            whose = "" if self._format is _TEXT else ", and not from these inputs"  # text has no place for a stamp
            raise InkstreamError(f"{target} is there already{whose}. Pass --overwrite to replace it.")
        if not is_untouched(target):
            raise InkstreamError(f"{target} was changed after it was written. Pass --overwrite to replace it.")
