"""One checked table of returns: frames, gaps and data warnings."""
