"""Classic methods to compare with."""
