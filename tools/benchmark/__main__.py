"""Speed and memory beside the peers, in one run. Needs the `test` extra, Python 3.12 or newer, and INKSTREAM_DATA.

    python -m tools.benchmark [SECTION...]

Run it on a machine that is doing nothing else. The sections that start processes need Linux or macOS.
"""

import sys
from importlib.metadata import version

from stream.machine import claim_process
from tools.benchmark import book, cameras, hub, kernels, live, ocr, pipeline, resources, starting, stereo

SECTIONS = {
    "methods": kernels.methods,
    "rank": kernels.rank_filter,
    "scaling": kernels.scaling,
    "threads": kernels.two_threads,
    "processors": kernels.other_processors,
    "throughput": pipeline.throughput,
    "frame": resources.gray_frame,
    "live": live.decoded,
    "pairs": live.pairs,
    "mjpeg": live.from_mjpeg,
    "4k": live.from_4k,
    "cameras": cameras.several,
    "ocr": ocr.scaling,
    "streams": hub.streams,
    "saturation": hub.saturation,
    "hubs": hub.two_hubs,
    "pages": stereo.pages,
    "scenes": stereo.scenes,
    "depth": stereo.live_depth,
    "start": starting.start_up,
    "book": book.long_book,
    "nodes": resources.node_costs,
    "large": resources.large_images,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"error: There is no section {unknown.pop()}. Choose from {', '.join(SECTIONS)}.")
    claim_process()  # as a command does; the peers in this process share in that
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "doxapy", "scikit-image", "imagezmq"))
    print(f"Python {sys.version.split()[0]}, {packages}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}", flush=True)
        SECTIONS[name]()
