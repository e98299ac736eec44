"""The one loop from a source to the outputs, and the executors that do its jobs."""
