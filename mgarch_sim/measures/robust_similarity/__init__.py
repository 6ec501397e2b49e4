"""Archakov's similarity estimator, its exact distribution, and its use on intraday prices."""
