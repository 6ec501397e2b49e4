"""Two-step estimation and all that a fitted model does."""
