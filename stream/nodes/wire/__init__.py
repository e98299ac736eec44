"""Messages between nodes, and the sockets and keys that carry them."""
