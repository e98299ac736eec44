"""A run's folder: its pages, its manifest, and the documents that are made from them."""
