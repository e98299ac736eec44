"""Pages in gray and colour: even light, and pictures kept beside two-level text."""
