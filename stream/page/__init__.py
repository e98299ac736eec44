"""This package makes pages of a frame. It has the recipe, `make_pages`, `Page`, and a folder for each step."""
