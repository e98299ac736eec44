"""What each node decides, as plain objects with no socket, clock or file."""
