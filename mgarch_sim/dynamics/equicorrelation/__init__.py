"""Recursions of one correlation that all pairs share."""
