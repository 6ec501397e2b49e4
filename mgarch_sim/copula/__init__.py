"""Margins with laws of their own, joined by a Gaussian or Student-t copula."""
