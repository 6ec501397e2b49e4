"""Archakov's similarity estimator, its exact law, and its use on intraday prices."""
