"""Two-camera geometry. Imports nothing from `stream`."""
