"""Code that serves only earlier releases: what they stored, and their nodes."""
