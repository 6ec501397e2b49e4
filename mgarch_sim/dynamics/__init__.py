"""Correlation recursions, one per file, behind the protocol in `protocol`."""
