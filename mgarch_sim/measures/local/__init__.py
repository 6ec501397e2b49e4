"""Correlation from as little as one observation: estimators, smoothing and regression."""
