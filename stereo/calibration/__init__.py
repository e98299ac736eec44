"""Calibration: finding a board in pairs of pictures, and fitting a rig to it."""
