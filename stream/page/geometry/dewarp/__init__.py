"""The surface of a page, from one picture of it."""
