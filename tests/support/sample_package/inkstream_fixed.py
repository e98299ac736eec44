import numpy as np

import stream


class Fixed(stream.Method):
    """One threshold for the whole picture."""

    level: int = 128
    """What is darker is ink."""

    def separate(self, gray):
        return np.where(gray < self.level, 0, 255).astype(np.uint8)
