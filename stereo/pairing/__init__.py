"""Pairing the frames of two free-running cameras by the time they were taken."""
