"""How good a result is, and which parameters make it better."""
