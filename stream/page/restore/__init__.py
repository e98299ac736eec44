"""Taking away what the camera added to a page: uneven light, and blur."""
