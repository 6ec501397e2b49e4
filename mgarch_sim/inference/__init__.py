"""Tests, residual diagnostics and the bootstrap of a fitted model, on plain arrays."""
