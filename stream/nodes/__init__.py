"""The pipeline's processes. `rules` says what each decides; the files here add sockets, clocks and work."""
