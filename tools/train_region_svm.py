"""Train region-svm's shipped model, from INKSTREAM_DATA. For a model of your own pages, see `inkstream train`.

python -m tools.train_region_svm
"""

from collections.abc import Iterable, Iterator

import numpy as np

from stream.image.pixels import Binary, Gray
from stream.page.methods.region_svm import SHIPPED_MODEL
from stream.page.quality.svm_training import train
from stream.sources.scene import Scene
from tools.samples import dibco

YEARS = (2009, 2010, 2012, 2014, 2017)


def shaded_pages(seeds: Iterable[int]) -> Iterator[tuple[Gray, Binary]]:
    """Generated pages that fill the picture, in poor light, some with a dark figure on them."""
    for seed in seeds:
        random = np.random.default_rng(seed)
        far = random.uniform(0, 0.15)
        corners = ((-far, -far), (1 + far, -far), (1 + far, 1 + far), (-far, 1 + far))
        blur, noise, shade = random.uniform((0.4, 1, 0.3), (1, 4, 0.6))
        scene = Scene(800, 560, seed, random.uniform(0.035, 0.06), (blur, 0), 1, noise, shade, corners)
        gray = (scene.view(seed * 31) * random.uniform(0.65, 1.1)).astype(np.uint8)
        truth = scene.ink.copy()
        if random.random() < 0.2:
            top, left = random.integers(300, size=2)
            figure = np.s_[top : top + 250, left : left + 400]
            gray[figure] = random.normal(random.uniform(15, 40), noise, (250, 400)).clip(0)
            truth[figure] = 0
        yield gray, truth


def main() -> None:
    scans = dibco(*YEARS)
    trained = train([*scans, *shaded_pages(range(40))], "auto")
    SHIPPED_MODEL.write_text(trained.model.as_json(penalty=trained.penalty))
    on_scans, on_shaded = (100 * part.mean() for part in np.split(trained.accuracy, [len(scans)]))
    print(f"{trained}\nOn scans {on_scans:.1f}%, on shaded pages {on_shaded:.1f}%")


if __name__ == "__main__":
    main()
