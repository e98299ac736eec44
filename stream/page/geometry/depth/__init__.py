"""Flattening pages by the surface that a calibrated pair of cameras measures."""
