"""Where a page ends in a picture."""
