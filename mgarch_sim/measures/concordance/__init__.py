"""Coefficients of agreement between two series, after Vallejos and coauthors."""
