"""Generated scenes whose truth is known, for `demo` and for measuring."""
