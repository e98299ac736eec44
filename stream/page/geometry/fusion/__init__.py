"""Several frames of a page as one picture."""
