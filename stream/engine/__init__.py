"""The engine takes a source's frames through the two jobs to an output. Begin with pipeline.py."""
