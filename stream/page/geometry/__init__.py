"""Finding the pages in a picture, and the warp that shows each one flat and upright. See docs/geometry.md."""
