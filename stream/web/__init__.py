"""Watching streams: in a browser, or in a window."""
