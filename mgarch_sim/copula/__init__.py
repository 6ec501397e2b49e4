"""Margins with distributions of their own, joined by a Gaussian or Student-t copula."""
