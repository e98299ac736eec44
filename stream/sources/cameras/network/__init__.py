"""Cameras that have an address."""
