"""Comparing models in and out of sample, and portfolio risk."""
