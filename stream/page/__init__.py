"""From a frame to its pages: the recipe, `make_pages`, `Page`, and in the folders the steps that they use."""
