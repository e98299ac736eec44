"""The one path from a frame to its pages, and the recipe that steers it."""
