"""A TIFF in which a page that can't be read fails alone."""

from typing import Any

from PIL import ExifTags, TiffImagePlugin


class TiffPages(TiffImagePlugin.TiffImageFile):
    """Pillow gives up as soon as it comes to such a page. This one waits until its pixels are asked for."""

    _fault: Exception | None = None

    def _setup(self) -> None:
        self._fault = None
        try:
            super()._setup()
        except (KeyError, SyntaxError, OSError, ValueError) as error:
            if ExifTags.Base.ImageWidth not in self.tag_v2:  # then this is no page, and nothing follows it
                raise
            self._fault, self._size, self._mode, self.tile = error, (1, 1), "L", []

    def load(self) -> Any:
        if isinstance(self._fault, KeyError):
            raise OSError(f"page {self.tell() + 1} has the unknown compression {self._fault}")
        if self._fault:
            raise OSError(f"page {self.tell() + 1}: {self._fault}")
        return super().load()
