"""Two-stage models: a margin for each asset, then a correlation recursion of their residuals."""
