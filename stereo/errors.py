"""The error that users see. Its message is one line: the thing, the cause and the way out."""


class StereoError(ValueError):
    """A pair, a board or a file can't be used as given."""
