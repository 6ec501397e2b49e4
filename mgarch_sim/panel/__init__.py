"""From files and frames to one validated panel of returns."""
